// Plain is examples/hello written by hand on fx and gin, as its baseline.
package main

import (
	"cmp"
	"context"
	"encoding/json"
	"log/slog"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/gin-gonic/gin"
	"go.uber.org/fx"
)

type config struct {
	Content string `binding:"required"`
}

func main() {
	fx.New(fx.NopLogger, fx.Provide(newConfig, newRouter), fx.Invoke(serve)).Run()
}

func newConfig() (c config, err error) {
	err = json.Unmarshal([]byte(`{"content": "Hello world!"}`), &c)
	return c, cmp.Or(err, check(c))
}

func newRouter(config config) *gin.Engine {
	gin.SetMode(gin.ReleaseMode)
	router := gin.New()
	router.Use(gin.Recovery())
	router.GET("/hello", func(c *gin.Context) { c.String(http.StatusOK, "Hello world!") })
	router.GET("/config", func(c *gin.Context) { c.String(http.StatusOK, "%s", config.Content) })
	return router
}

func serve(lc fx.Lifecycle, router *gin.Engine) {
	server := &http.Server{Handler: router, ReadHeaderTimeout: 10 * time.Second}
	lc.Append(fx.Hook{OnStop: server.Shutdown, OnStart: func(context.Context) error {
		listener, err := net.Listen("tcp", "127.0.0.1:"+cmp.Or(os.Getenv("PORT"), "8080"))
		if err == nil {
			go func() { _ = server.Serve(listener) }()
			slog.Info("listening", "url", "http://"+listener.Addr().String())
		}
		return err
	}})
}
