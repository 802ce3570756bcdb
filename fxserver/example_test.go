package fxserver_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strconv"
	"testing/fstest"

	"github.com/gin-gonic/gin"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver"
)

func ExampleProvide() {
	conf, err := fxconf.Load(context.Background(), fxconf.Set("apiServer.http.port", 8080))
	if err != nil {
		log.Fatal(err)
	}
	users := func() fxserver.Route {
		return fxserver.Route{Methods: []string{"GET"}, Path: "/users/:id", Handler: fxserver.Handle(func(c *gin.Context) error {
			return fxserver.Errorf(http.StatusNotFound, "there is no user %s", c.Param("id"))
		})}
	}
	var server *fxserver.Server
	fx.New(fx.NopLogger, fxconf.Module(conf), service.Module(), fxserver.Module("apiServer"), fxserver.Provide("apiServer", users), fx.Populate(&server))

	res := httptest.NewRecorder()
	server.ServeHTTP(res, httptest.NewRequest(http.MethodGet, "/users/7", nil))
	fmt.Println(res.Body)
	// Output: {"type":"about:blank","title":"Not Found","status":404,"detail":"there is no user 7"}
}

func ExampleModule() {
	greet := func() gin.HandlerFunc {
		return func(c *gin.Context) { c.String(http.StatusOK, "Hello, %s!", c.Param("name")) }
	}
	noStore := func() gin.HandlerFunc { // any gin middleware is a filter
		return func(c *gin.Context) { c.Header("Cache-Control", "no-store") }
	}
	files := fstest.MapFS{"application.yaml": {Data: []byte(`
apiServer:
  routes: [{id: hello, urlPath: "/hello/:name", filters: [fresh]}]
registry:routes: {hello: {main: Greet}}
registry:filters: {fresh: {main: NoStore}}
`)}}
	conf, err := fxconf.Load(context.Background(), fxconf.Resources(files))
	if err != nil {
		log.Fatal(err)
	}
	var server *fxserver.Server
	fx.New(fx.NopLogger, fxconf.Module(conf), service.Module(), fxserver.Module("apiServer"), fx.Populate(&server),
		fxregistry.Module(conf, fxregistry.Define("Greet", greet), fxregistry.Define("NoStore", noStore)))

	res := httptest.NewRecorder()
	server.ServeHTTP(res, httptest.NewRequest(http.MethodGet, "/hello/Ada", nil))
	fmt.Println(res.Body, res.Header().Get("Cache-Control"))
	// Output: Hello, Ada! no-store
}

func ExampleOnError() {
	parts := func() []fxserver.Part {
		return []fxserver.Part{
			fxserver.Route{Path: "/double/:n", Handler: fxserver.Handle(func(c *gin.Context) error {
				n, err := strconv.Atoi(c.Param("n"))
				if err == nil {
					c.JSON(http.StatusOK, 2*n)
				}
				return err
			})},
			fxserver.OnError(func(c *gin.Context, err *strconv.NumError) {
				c.String(http.StatusBadRequest, "%s is no number", err.Num)
			}),
		}
	}
	conf, err := fxconf.Load(context.Background(), fxconf.Set("apiServer.http.port", 8080))
	if err != nil {
		log.Fatal(err)
	}
	var server *fxserver.Server
	fx.New(fx.NopLogger, fxconf.Module(conf), service.Module(), fxserver.Module("apiServer"), fxserver.Provide("apiServer", parts), fx.Populate(&server))

	res := httptest.NewRecorder()
	server.ServeHTTP(res, httptest.NewRequest(http.MethodGet, "/double/six", nil))
	fmt.Println(res.Code, res.Body)
	// Output: 400 six is no number
}
