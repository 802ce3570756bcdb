package filters_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"testing/fstest"

	"github.com/gin-gonic/gin"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/filters"
)

func ExampleDefinitions() {
	search := func() gin.HandlerFunc { return func(c *gin.Context) { c.Status(http.StatusOK) } }
	files := fstest.MapFS{"application.yaml": {Data: []byte(`
apiServer:
  routes: [{id: search, urlPath: /search, filters: [limit]}]
registry:routes: {search: {main: Search}}
registry:filters: {limit: {main: fxkit.RateLimit}}
limit: {requests: 2, per: 1h}
`)}}
	conf, err := fxconf.Load(context.Background(), fxconf.Resources(files))
	if err != nil {
		log.Fatal(err)
	}
	var server *fxserver.Server
	fx.New(fx.NopLogger, fxconf.Module(conf), service.Module(), fxserver.Module("apiServer"), fx.Populate(&server),
		fxregistry.Module(conf, filters.Definitions(), fxregistry.Define("Search", search)))

	for range 3 {
		res := httptest.NewRecorder()
		server.ServeHTTP(res, httptest.NewRequest(http.MethodGet, "/search", nil))
		fmt.Println(res.Code)
	}
	// Output:
	// 200
	// 200
	// 429
}
