package rest

import (
	"net/http"
	"slices"
	"sync/atomic"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Info heads an OpenAPI document.
type Info struct {
	Title       string `json:"title"`
	Version     string `json:"version"`
	Description string `json:"description,omitempty"`
}

// OpenAPI returns the route GET /openapi.json, whose Path may be changed. It serves an
// OpenAPI 3.0 document of the server's controllers and [Handle] routes that are switched on.
func OpenAPI(info Info) fxserver.Route {
	type cached struct {
		routes []fxserver.RouteInfo
		data   []byte
	}
	var last atomic.Pointer[cached]
	same := func(a, b fxserver.RouteInfo) bool {
		return a.Path == b.Path && a.Enabled == b.Enabled && endpointOf(a) == endpointOf(b) && slices.Equal(a.Filters, b.Filters)
	}
	serve := func(c *gin.Context) error {
		server := fxserver.Of(c)
		doc, routes := last.Load(), server.Routes()
		if doc == nil || !slices.EqualFunc(doc.routes, routes, same) {
			data, err := describe(info, server.Name(), routes)
			if err != nil {
				return err
			}
			doc = &cached{routes, data}
			last.Store(doc)
		}
		c.Data(http.StatusOK, gin.MIMEJSON, doc.data)
		return nil
	}
	return fxserver.Route{ID: "openapi", Methods: []string{http.MethodGet}, Path: "/openapi.json", Meta: heading{info}, Handler: fxserver.Handle(serve)}
}

// heading is the Meta of a route that serves the document.
type heading struct{ info Info }

// OpenAPIDocument is for package app's command, which must not import this package.
func (h heading) OpenAPIDocument(server *fxserver.Server) ([]byte, error) {
	return describe(h.info, server.Name(), server.Routes())
}

// OpenAPIDocument has the heading of the route that serves the document, if there is one.
func (*endpoint) OpenAPIDocument(server *fxserver.Server) ([]byte, error) {
	for _, r := range server.Routes() {
		for _, meta := range r.Meta {
			if h, ok := meta.(heading); ok {
				return h.OpenAPIDocument(server)
			}
		}
	}
	return heading{}.OpenAPIDocument(server)
}

// Definitions returns the handler fxkit.OpenAPI, whose section is an [Info].
func Definitions() fxregistry.Definition {
	return fxregistry.Define("fxkit.OpenAPI", func(info Info, entry fxregistry.Entry, catalog *wiring.Catalog) gin.HandlerFunc {
		route := OpenAPI(info)
		for _, listing := range catalog.Registries[entry.Registry] {
			if listing.ID == entry.ID {
				listing.Meta = route.Meta
			}
		}
		return route.Handler
	}, fxregistry.Config[Info]())
}
