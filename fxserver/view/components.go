package view

import (
	"errors"
	"net/http"
	"net/url"
	"path"
	"slices"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/fxserver/internal/readymade"
)

type section struct {
	readymade.Folder
	Extensions map[string]struct {
		Engine      string `json:"engine" validate:"oneof=html text"`
		ContentType string `json:"contentType" validate:"required"`
	} `json:"extensions"`
}

// Definitions returns two components. fxkit.Views is a *[Views] with these options, which
// reloads in the dev stage. fxkit.Page is a handler that renders its "template" with a [Page].
func Definitions(opts ...Option) fxregistry.Definition {
	newViews := func(s section, conf *fxconf.Config) *Views {
		all := []Option{Reload(conf.Stage().IsDevelopment())}
		for ext, e := range s.Extensions {
			all = append(all, Extension(ext, map[string]Engine{"html": HTML{}, "text": Text{}}[e.Engine], e.ContentType))
		}
		return New(s.Open(conf, "templates"), slices.Concat(all, opts)...)
	}
	return fxregistry.Library(
		fxregistry.Define("fxkit.Views", newViews, fxregistry.Config[section]()),
		fxregistry.Define("fxkit.Page", newPageHandler, fxregistry.Config[pageConfig]()),
	)
}

// Page is the model of fxkit.Page.
type Page struct {
	// User has no name unless one is signed in.
	User   auth.User
	Path   string
	Params map[string]string
	Query  url.Values
	// Data is the "data" of the entry's section.
	Data any
}

type pageConfig struct {
	Template string `json:"template" validate:"required_without=Folder,excluded_with=Folder"`
	// Folder has the rest of the route's path choose among its templates.
	Folder string `json:"folder"`
	Data   any    `json:"data"`
}

type pageHandler struct {
	pageConfig
	views *Views
}

func newPageHandler(c pageConfig, v *Views) (*pageHandler, error) {
	if c.Folder != "" {
		return &pageHandler{c, v}, nil
	}
	return &pageHandler{c, v}, v.Expect(c.Template)
}

func (h *pageHandler) Handle(c *gin.Context) error {
	model := Page{Path: c.Request.URL.Path, Params: map[string]string{}, Query: c.Request.URL.Query(), Data: h.Data}
	model.User, _ = auth.Current(c)
	for _, p := range c.Params {
		model.Params[p.Key] = p.Value
	}
	name := h.Template
	if h.Folder != "" && len(c.Params) > 0 {
		name = path.Join(h.Folder, path.Clean("/"+c.Params[len(c.Params)-1].Value))
	}
	err := h.views.Render(c, http.StatusOK, name, model)
	if _, unknown := errors.AsType[unknownTemplate](err); unknown && h.Folder != "" {
		return &fxserver.Error{Status: http.StatusNotFound}
	}
	return err
}
