package fxconf

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/format"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// storeType opens a store from its "config".
type storeType func(config Value) (Store, error)

func typedStore[C any](open func(C) (Store, error)) storeType {
	return func(config Value) (Store, error) {
		var c C
		if err := config.Decode(&c); err != nil {
			return nil, err
		}
		store, err := open(c)
		if _, raw := any(c).(Value); err != nil && (!raw || !strings.Contains(err.Error(), config.Path())) { // else it has its place
			err = config.Errorf("%w", err)
		}
		return store, err
	}
}

type storeFunc func(context.Context) ([]Document, error)

func (f storeFunc) Read(ctx context.Context) ([]Document, error) { return f(ctx) }

// local adapts a store that needs neither opening nor a context.
func local[C any](read func(C) ([]Document, error)) storeType {
	return typedStore(func(c C) (Store, error) {
		return storeFunc(func(context.Context) ([]Document, error) { return read(c) }), nil
	})
}

// storeTypes returns the built-in types and the user's. The json type is not
// among them: its content is a part of the meta configuration.
func (l *loader) storeTypes() map[string]storeType {
	types := map[string]storeType{
		"file":             local(l.readFile),
		"directory":        typedStore(l.openDirectory),
		"classpath":        local(l.readResource),
		"classpath-folder": local(l.readResourceFolder),
		"env":              local(func(c variablesConfig) ([]Document, error) { return c.read("environment", l.env) }),
		"sys":              local(func(c variablesConfig) ([]Document, error) { return c.read("-D", l.properties) }),
		"http":             typedStore(openHTTP),
		"shared-local-map": typedStore(l.openShared),
	}
	maps.Copy(types, l.settings.storeTypes)
	return types
}

type pathConfig struct {
	Path string `json:"path" validate:"required"`
}

func (l *loader) readFile(c pathConfig) ([]Document, error) {
	doc, err := l.files.read(l.files.disk.at(c.Path))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, notFound{fmt.Sprintf(`there is no file %s; mend the path, which starts at the working directory, or make the store "optional"`, c.Path)}
	}
	return []Document{doc}, err
}

type notFound struct{ message string }

func (e notFound) Error() string { return e.message }
func (notFound) Unwrap() error   { return fs.ErrNotExist }

func (l *loader) readResource(c pathConfig) ([]Document, error) {
	for _, v := range l.files.resources {
		if doc, err := l.files.read(v.at(c.Path)); !errors.Is(err, fs.ErrNotExist) {
			return []Document{doc}, err
		}
	}
	return nil, notFound{fmt.Sprintf("there is no resource %s; embed it, or name its folder with --resources", c.Path)}
}

func (l *loader) readResourceFolder(c pathConfig) ([]Document, error) {
	var docs []Document
	for _, v := range slices.Backward(l.files.resources) {
		names, err := l.files.walk(v.at(c.Path))
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			if _, known := format.Of(name); !known || strings.HasPrefix(path.Base(name), ".") {
				continue
			}
			doc, err := l.files.read(v.at(path.Join(c.Path, name)))
			if err != nil {
				return nil, err
			}
			doc.Under = strings.Split(strings.TrimSuffix(name, path.Ext(name)), "/")
			docs = append(docs, doc)
		}
	}
	if len(docs) == 0 {
		return nil, notFound{fmt.Sprintf("there is no resource folder %s with configuration files in it", c.Path)}
	}
	return docs, nil
}

type directoryConfig struct {
	Path     string    `json:"path" validate:"required"`
	Filesets []fileset `json:"filesets"`
}

type fileset struct {
	Pattern string `json:"pattern" validate:"required"`
	Format  string `json:"format"`
}

// matcher compiles the pattern: * and ? stay inside a folder, and ** crosses folders.
func (f fileset) matcher() func(name string) bool {
	glob := strings.NewReplacer(`\*\*/`, `(.*/)?`, `\*\*`, `.*`, `\*`, `[^/]*`, `\?`, `[^/]`)
	re := regexp.MustCompile("^" + glob.Replace(regexp.QuoteMeta(f.Pattern)) + "$")
	return func(name string) bool {
		ext := path.Ext(name)
		return re.MatchString(name) || re.MatchString(strings.TrimSuffix(name, ext)+strings.ToLower(ext))
	}
}

// openDirectory takes a directory that is missing from the start for an empty one. One that
// disappears, as an unmounted volume does, must not take its values with it.
func (l *loader) openDirectory(c directoryConfig) (Store, error) {
	existed := false
	var given []string
	return storeFunc(func(context.Context) ([]Document, error) {
		docs, err := l.readDirectory(c)
		if _, statErr := os.Stat(c.Path); !errors.Is(statErr, fs.ErrNotExist) {
			existed = true
			err = cmp.Or(err, checkLinks(given))
			if err != nil {
				return nil, err
			}
			given = given[:0]
			for _, doc := range docs {
				given = append(given, doc.Name)
			}
			return docs, nil
		}
		missing := notFound{fmt.Sprintf(`there is no directory %s; mend the path, which starts at the working directory, or make the store "optional"`, c.Path)}
		if existed {
			return nil, missing
		}
		return nil, tolerated{missing}
	}), nil
}

// checkLinks refuses a file that was not removed, but lies behind a link that now leads nowhere.
func checkLinks(files []string) error {
	for _, name := range files {
		for _, err := os.Stat(name); err != nil && name != filepath.Dir(name); _, err = os.Stat(name) {
			if _, err := os.Lstat(name); err == nil {
				return fmt.Errorf("the link %s leads nowhere; mend it or remove it", name)
			}
			name = filepath.Dir(name)
		}
	}
	return nil
}

// tolerated is a missing source that gives a warning where it would give an error.
type tolerated struct{ notFound }

func (l *loader) readDirectory(c directoryConfig) ([]Document, error) {
	names, err := l.files.walk(l.files.disk.at(c.Path))
	if err != nil {
		return nil, err
	}
	sets := c.Filesets
	if len(sets) == 0 {
		sets = []fileset{{Pattern: "**"}}
		names = slices.DeleteFunc(names, func(name string) bool {
			_, known := format.Of(name)
			return !known || strings.HasPrefix(path.Base(name), ".")
		})
	}
	var docs []Document
	for _, set := range sets {
		matches := set.matcher()
		for _, name := range names {
			if !matches(name) {
				continue
			}
			doc, err := l.files.read(l.files.disk.at(path.Join(c.Path, name)))
			if err != nil {
				return nil, err
			}
			doc.Format = set.Format
			docs = append(docs, doc)
		}
	}
	return docs, nil
}

type variablesConfig struct {
	// Keys limits the store to these variables.
	Keys []string `json:"keys"`
	// Hierarchical nests names at their dots.
	Hierarchical bool `json:"hierarchical"`
	// Vert.x's switches. Values here are always text, and never change.
	RawData bool `json:"raw-data"`
	Cache   bool `json:"cache"`
}

func (c variablesConfig) read(kind string, variables map[string]string) ([]Document, error) {
	var docs []Document
	for _, name := range slices.Sorted(maps.Keys(variables)) {
		if len(c.Keys) > 0 && !slices.Contains(c.Keys, name) {
			continue
		}
		data, err := json.Marshal(variables[name])
		if err != nil {
			return nil, err
		}
		doc := Document{Name: kind + " " + name, Format: "json", Data: data, Under: []string{name}, Literal: true}
		if c.Hierarchical {
			doc.Under = strings.Split(name, ".")
		}
		docs = append(docs, doc)
	}
	return docs, nil
}

type sharedConfig struct {
	Name string `json:"name" validate:"required"`
	Key  string `json:"key" validate:"required"`
}

func (l *loader) openShared(c sharedConfig) (Store, error) {
	if store, ok := l.shared[[2]string{c.Name, c.Key}]; ok {
		return store, nil
	}
	var known []string
	for id := range l.shared {
		known = append(known, id[0]+"/"+id[1])
	}
	return storeFunc(func(context.Context) ([]Document, error) {
		return nil, notFound{fmt.Sprintf("the program passed no fxconf.SharedStore(%q, %q, ...)%s", c.Name, c.Key, spelling.Hint(c.Name+"/"+c.Key, known))}
	}), nil
}
