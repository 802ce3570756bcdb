package fxserver_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/gin-gonic/gin"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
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
