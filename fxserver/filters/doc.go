// Package filters holds ready-made filters and handlers for fxserver.
//
// In code, each is a function of its configuration, whose zero values are the defaults:
//
//	cors, err := filters.CORS(filters.CORSConfig{Origins: []string{"https://shop.example"}})
//
// For configuration, pass [Definitions] to the registry:
//
//	registry:filters:
//	  cors: {main: fxkit.CORS}
//	cors: {origins: ["https://shop.example"]}
//	apiServer: {filters: [cors]}
//
// A use of a filter whose "conf" sets anything takes that in place of the entry's section.
// docs/filters.md lists every key.
package filters

import (
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver/internal/readymade"
)

// Definitions returns this package's components: the filters fxkit.CORS, fxkit.CSRF,
// fxkit.SecurityHeaders, fxkit.RequestID, fxkit.ResponseTime, fxkit.Timeout and
// fxkit.RateLimit, and the handlers fxkit.Static, fxkit.Favicon and fxkit.ErrorPages.
func Definitions() fxregistry.Definition {
	strict := fxconf.RequireResolved()
	return fxregistry.Library(
		readymade.Define("fxkit.CORS", CORS, strict),
		readymade.Define("fxkit.CSRF", CSRF, strict),
		readymade.Define("fxkit.SecurityHeaders", SecurityHeaders, strict),
		readymade.Define("fxkit.RequestID", RequestID),
		readymade.Define("fxkit.ResponseTime", ResponseTime),
		readymade.Define("fxkit.Timeout", Timeout, strict),
		readymade.Define("fxkit.RateLimit", RateLimit, strict),
		defineStatic("fxkit.Static", "webroot"),
		defineStatic("com.cloudentity.tools.vertx.server.api.routes.impl.DocsRoute", "docs"),
		fxregistry.Define("fxkit.Favicon", newFavicon, fxregistry.Config[faviconConfig]()),
		fxregistry.Define("fxkit.ErrorPages", newErrorPages, fxregistry.Config[errorPagesConfig]()),
	)
}
