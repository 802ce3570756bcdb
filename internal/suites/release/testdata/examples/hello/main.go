// Hello is the smallest fxkit application: resources/config.json chooses its routes.
package main

import (
	"embed"
	"net/http"

	"github.com/gin-gonic/gin"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
)

//go:embed resources
var files embed.FS

func main() { app.Main(compose, app.Resources(files)) }

func compose(conf *fxconf.Config) fx.Option {
	return fx.Options(
		fxregistry.Module(conf,
			fxregistry.Define("example.app.HelloWorldRoute", NewHello),
			fxregistry.Define("examples.app.routes.AccessingConfigurationRoute", NewPage, fxregistry.Config[PageConfig]()),
			fxserver.Definitions(), // health checks and the like, should the configuration want them
		),
		fxserver.Module("apiServer"),
	)
}

func NewHello() gin.HandlerFunc {
	return func(c *gin.Context) { c.String(http.StatusOK, "Hello world!") }
}

type PageConfig struct {
	Content string `json:"content" validate:"required"`
}

// Page serves its own section of the configuration, as of the latest reload.
type Page struct{ config *fxconf.Live[PageConfig] }

func NewPage(config *fxconf.Live[PageConfig]) *Page { return &Page{config} }

func (p *Page) Handle(c *gin.Context) { c.String(http.StatusOK, "%s", p.config.Get().Content) }
