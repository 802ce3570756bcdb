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
// A use of a filter that has a "conf" takes that in place of the entry's section.
// docs/filters.md lists every key.
package filters

import (
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver/internal/ready"
)

// Definitions returns this package's components: the filters fxkit.CORS, fxkit.CSRF,
// fxkit.SecurityHeaders, fxkit.RequestID, fxkit.ResponseTime, fxkit.Timeout and
// fxkit.RateLimit, and the handlers fxkit.Static, fxkit.Favicon and fxkit.ErrorPages.
func Definitions() fxregistry.Definition {
	return fxregistry.Library(
		ready.Define("fxkit.CORS", CORS),
		ready.Define("fxkit.CSRF", CSRF),
		ready.Define("fxkit.SecurityHeaders", SecurityHeaders),
		ready.Define("fxkit.RequestID", RequestID),
		ready.Define("fxkit.ResponseTime", ResponseTime),
		ready.Define("fxkit.Timeout", Timeout),
		ready.Define("fxkit.RateLimit", RateLimit),
		defineStatic("fxkit.Static", "webroot"),
		defineStatic("com.cloudentity.tools.vertx.server.api.routes.impl.DocsRoute", "docs"),
		fxregistry.Define("fxkit.Favicon", newFavicon, fxregistry.Config[faviconConfig]()),
		fxregistry.Define("fxkit.ErrorPages", newErrorPages, fxregistry.Config[errorPagesConfig]()),
	)
}
