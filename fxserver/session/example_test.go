package session_test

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
	"github.com/fxkit/fxkit/fxserver/session"
)

func ExampleKey() {
	visits := session.Key[int]("visits")
	route := func() (fxserver.Route, error) {
		sessions, err := session.Filter(session.NewMemory(1<<20), session.Config{})
		return fxserver.Route{Path: "/", Filters: []fxserver.Filter{sessions}, Handler: fxserver.Handle(func(c *gin.Context) error {
			n, _ := visits.Get(c)
			fmt.Println("earlier visits:", n)
			return visits.Set(c, n+1)
		})}, err
	}
	conf, err := fxconf.Load(context.Background(), fxconf.Set("apiServer.http.port", 8080))
	if err != nil {
		log.Fatal(err)
	}
	var server *fxserver.Server
	fx.New(fx.NopLogger, fxconf.Module(conf), service.Module(), fxserver.Module("apiServer"), fxserver.Provide("apiServer", route), fx.Populate(&server))

	req, res := httptest.NewRequest(http.MethodGet, "/", nil), httptest.NewRecorder()
	server.ServeHTTP(res, req)
	req.AddCookie(res.Result().Cookies()[0])
	server.ServeHTTP(httptest.NewRecorder(), req)
	// Output:
	// earlier visits: 0
	// earlier visits: 1
}
