package auth_test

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
	"github.com/fxkit/fxkit/fxserver/auth"
)

func ExampleBearer() {
	tokens := auth.ProviderFunc(func(_ context.Context, c auth.Credentials) (auth.User, error) {
		user, known := map[string]auth.User{"a": {Name: "ada", Authorities: []string{"admin"}}, "b": {Name: "bob"}}[c.Token.Reveal()]
		if !known {
			return user, auth.ErrBadCredentials
		}
		return user, nil
	})
	route := func() (fxserver.Route, error) {
		bearer, err := auth.Bearer(tokens, auth.SchemeConfig{})
		return fxserver.Route{Path: "/admin", Filters: []fxserver.Filter{bearer, auth.Require(auth.AllOf("admin"))}, Handler: func(c *gin.Context) {
			user, _ := auth.Current(c)
			fmt.Println("welcome,", user.Name)
		}}, err
	}
	conf, err := fxconf.Load(context.Background(), fxconf.Set("apiServer.http.port", 8080))
	if err != nil {
		log.Fatal(err)
	}
	var server *fxserver.Server
	fx.New(fx.NopLogger, fxconf.Module(conf), service.Module(), fxserver.Module("apiServer"), fxserver.Provide("apiServer", route), fx.Populate(&server))

	for _, token := range []string{"a", "b", "c"} {
		req, res := httptest.NewRequest(http.MethodGet, "/admin", nil), httptest.NewRecorder()
		req.Header.Set("Authorization", "Bearer "+token)
		server.ServeHTTP(res, req)
		fmt.Println(res.Code)
	}
	// Output:
	// welcome, ada
	// 200
	// 403
	// 401
}
