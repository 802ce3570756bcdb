package filters

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"mime"
	"net/http"
	"net/url"
	"path"
	"strings"
	"time"

	"github.com/gin-gonic/gin"
	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/internal/readymade"
	"github.com/fxkit/fxkit/internal/leaf/safefs"
)

// StaticConfig says how files are served.
type StaticConfig struct {
	// Index is a folder's own page. Default: index.html.
	Index string `json:"index"`
	// Listing shows a folder that has no index page: as a page, as JSON or as text, by the request's Accept.
	Listing bool `json:"listing"`
	// MaxAge lets a browser use a file without asking again. By default it asks each time.
	MaxAge time.Duration `json:"maxAge" validate:"gte=0"`
	// Public lets shared caches keep files too. Leave it off behind a login.
	Public bool `json:"public"`
	// WellKnown serves the folder .well-known at the top of the files, despite its dot.
	WellKnown bool `json:"wellKnown"`
}

// Dir returns a directory on the disk, for [Static]. Unlike with os.DirFS, links work if they stay inside it.
func Dir(name string) fs.FS { return safefs.Dir(name) }

type static struct {
	StaticConfig
	files fs.FS
	// hashes holds the ETags of files without a time, which are embedded and so never change.
	hashes *lru.Cache[string, string]
}

const maxHashes, maxUnseekable = 10_000, 64 << 20

// Static serves the file that the * of the route's path names, or else the whole path, with
// ETags and ranges. It serves no name that starts with a dot, and follows no link out of
// files. A request for what it does not have is passed on.
func Static(files fs.FS, config StaticConfig) (gin.HandlerFunc, error) {
	if files == nil || config.MaxAge < 0 {
		return nil, errors.New("filters.Static needs files, and a MaxAge that is not negative")
	}
	return fxserver.Handle(newStatic(files, config).Handle), nil
}

func newStatic(files fs.FS, config StaticConfig) *static {
	hashes, _ := lru.New[string, string](maxHashes) // it refuses only a size below 1
	config.Index = cmp.Or(config.Index, "index.html")
	return &static{config, safefs.NoLinks(files), hashes}
}

type staticSection struct {
	readymade.Folder
	StaticConfig
}

func defineStatic(name, resources string) fxregistry.Definition {
	return fxregistry.Define(name, func(section staticSection, conf *fxconf.Config) *static {
		if conf.Stage().IsDevelopment() {
			section.MaxAge = 0
		}
		return newStatic(section.Open(conf, resources), section.StaticConfig)
	}, fxregistry.Config[staticSection]())
}

func (s *static) Start(context.Context) error { return readymade.CheckFolder(s.files) }

func (s *static) Handle(c *gin.Context) error {
	err := fs.ErrNotExist
	if c.Request.Method == http.MethodGet || c.Request.Method == http.MethodHead {
		rest := c.Request.URL.Path
		if n := len(c.Params); n > 0 && strings.HasPrefix(c.Params[n-1].Value, "/") {
			rest = c.Params[n-1].Value
		}
		err = s.serve(c, cmp.Or(strings.Trim(rest, "/"), "."), true)
	}
	if errors.Is(err, fs.ErrNotExist) {
		fxserver.Next(c)
		return nil
	}
	return err
}

func (s *static) visible(name string) bool {
	segments := "/" + name + "/"
	if rest, found := strings.CutPrefix(segments, "/.well-known/"); found && s.WellKnown {
		segments = "/" + rest
	}
	return name == "." || fs.ValidPath(name) && !strings.Contains(segments, "/.") && !strings.Contains(name, `\`)
}

func (s *static) serve(c *gin.Context, name string, mayBeFolder bool) error {
	if !s.visible(name) {
		return fs.ErrNotExist
	}
	file, err := s.files.Open(name)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	switch info, err := file.Stat(); {
	case err != nil:
		return err
	case !info.IsDir():
		return s.serveFile(c, name, file, info)
	case !mayBeFolder:
		return fs.ErrNotExist
	}
	index := path.Join(name, s.Index)
	_, noIndex := fs.Stat(s.files, index)
	switch u := c.Request.URL; {
	case noIndex != nil && !s.Listing:
		return fs.ErrNotExist
	case !strings.HasSuffix(u.Path, "/"): // so that the page's relative links work
		c.Redirect(http.StatusFound, (&url.URL{Path: u.Path + "/", RawQuery: u.RawQuery}).String())
		return nil
	case noIndex != nil:
		return s.list(c, name)
	}
	return s.serve(c, index, false)
}

func (s *static) serveFile(c *gin.Context, name string, file fs.File, info fs.FileInfo) error {
	content, ok := file.(io.ReadSeeker)
	if !ok {
		data, err := io.ReadAll(io.LimitReader(file, maxUnseekable+1))
		if err != nil || len(data) > maxUnseekable {
			return errors.Join(fmt.Errorf("%s cannot seek, and cannot be held in %d MiB", name, maxUnseekable>>20), err)
		}
		content = bytes.NewReader(data)
	}
	tag, err := s.etag(name, content, info)
	if err != nil {
		return err
	}
	c.Header("ETag", tag)
	// Never sniffed: an upload without an extension must not turn into a page.
	c.Header("Content-Type", cmp.Or(mime.TypeByExtension(path.Ext(name)), "application/octet-stream"))
	c.Header("X-Content-Type-Options", "nosniff")
	if c.Writer.Header().Get("Cache-Control") == "" {
		c.Header("Cache-Control", s.cacheControl())
	}
	http.ServeContent(c.Writer, c.Request, name, info.ModTime(), content)
	return nil
}

func (s *static) cacheControl() string {
	who := "private"
	if s.Public {
		who = "public"
	}
	if s.MaxAge <= 0 {
		return who + ", no-cache"
	}
	return fmt.Sprintf("%s, max-age=%.0f", who, s.MaxAge.Seconds())
}

func (s *static) etag(name string, content io.ReadSeeker, info fs.FileInfo) (string, error) {
	if changed := info.ModTime(); changed.Unix() > 1 { // reproducible builds give every file 0 or 1
		return fmt.Sprintf(`"%x-%x"`, changed.UnixNano(), info.Size()), nil
	}
	if tag, known := s.hashes.Get(name); known {
		return tag, nil
	}
	hash := sha256.New()
	if _, err := io.Copy(hash, content); err != nil {
		return "", err
	}
	tag := fmt.Sprintf(`"%.12x"`, hash.Sum(nil))
	s.hashes.Add(name, tag)
	_, err := content.Seek(0, io.SeekStart)
	return tag, err
}
