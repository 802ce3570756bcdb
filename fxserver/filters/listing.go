package filters

import (
	"html/template"
	"io/fs"
	"net/http"
	"net/url"
	"path"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver/internal/media"
	"github.com/fxkit/fxkit/fxserver/internal/web"
)

const maxListed = 10_000

var listingPage = template.Must(template.New("").Parse(`<!doctype html>
<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{{.Path}}</title>
<h1>{{.Path}}</h1>
<ul>{{range .Entries}}
<li><a href="{{.Link}}">{{.Name}}</a>{{end}}
</ul>{{if .Cut}}<p>There are more.{{end}}
`))

// list answers with a page, a JSON array or a line for each name, as the client prefers. A folder's name ends in a slash.
func (s *static) list(c *gin.Context, folder string) error {
	all, err := fs.ReadDir(s.files, folder)
	if err != nil {
		return err
	}
	names, cut := []string{}, len(all) > maxListed
	for _, e := range all[:min(len(all), maxListed)] {
		name := path.Join(folder, e.Name())
		switch info, err := fs.Stat(s.files, name); {
		case err != nil || !s.visible(name):
		case info.IsDir():
			names = append(names, e.Name()+"/")
		default:
			names = append(names, e.Name())
		}
	}
	c.Header("Cache-Control", "private, no-cache")
	c.Header("X-Content-Type-Options", "nosniff")
	web.SetHeader(c.Writer.Header(), "Vary", "Accept")
	if cut {
		c.Header("X-Listing-Truncated", "true")
	}
	offers := []media.Type{{Main: "text", Sub: "html"}, {Main: "application", Sub: "json"}, {Main: "text", Sub: "plain"}}
	switch best, _ := media.Negotiate(strings.Join(c.Request.Header["Accept"], ","), offers); best.Sub {
	case "json":
		c.JSON(http.StatusOK, names)
	case "plain":
		c.Data(http.StatusOK, "text/plain; charset=utf-8", lines(names))
	default:
		return writeListingPage(c, names, cut)
	}
	return nil
}

// lines keeps a line break in a name from passing for another name.
func lines(names []string) (text []byte) {
	oneLine := strings.NewReplacer("\n", "%0A", "\r", "%0D")
	for _, name := range names {
		text = append(text, oneLine.Replace(name)+"\n"...)
	}
	return text
}

func writeListingPage(c *gin.Context, names []string, cut bool) error {
	type entry struct{ Name, Link string }
	entries := make([]entry, len(names))
	for i, name := range names {
		bare := strings.TrimSuffix(name, "/")
		entries[i] = entry{name, "./" + url.PathEscape(bare) + name[len(bare):]}
	}
	c.Header("Content-Type", "text/html; charset=utf-8")
	return listingPage.Execute(c.Writer, map[string]any{"Path": c.Request.URL.Path, "Entries": entries, "Cut": cut})
}
