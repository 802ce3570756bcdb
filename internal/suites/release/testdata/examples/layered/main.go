// Layered shows where configuration comes from, and how it follows a reload.
//
//	go run ./examples/layered                                  # then: curl localhost:8080/
//	go run ./examples/layered explain shop
//	FXKIT_ENVIRONMENT=prod DB_PASSWORD=hunter2 go run ./examples/layered print-config
//	echo 'shop: {greeting: Hi}' > local.yaml                   # while it runs
package main

import (
	"embed"
	"net/http"
	"net/url"
	"time"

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
		fxconf.Bind[ShopConfig]("shop"),
		fxregistry.Module(conf,
			fxregistry.Define("store.Memory", NewMemoryStore, fxregistry.As[Store]()),
			fxregistry.Define("store.SQL", NewSQLStore, fxregistry.As[Store](), fxregistry.Config[SQLConfig]()),
			fxregistry.Define("shop.Home", NewHome),
		),
		fxserver.Module("apiServer"),
	)
}

type ShopConfig struct {
	Greeting string          `json:"greeting" validate:"required"`
	Timeout  time.Duration   `json:"timeout" default:"5s"`
	MaxCart  fxconf.ByteSize `json:"maxCart"`
}

func NewHome(shop *fxconf.Live[ShopConfig], stage fxconf.Stage, store Store) gin.HandlerFunc {
	return func(c *gin.Context) {
		now := shop.Get()
		c.JSON(http.StatusOK, gin.H{
			"greeting": now.Greeting, "timeout": now.Timeout.String(), "maxCart": now.MaxCart.String(),
			"stage": stage, "store": store.Location(),
		})
	}
}

// Store is whichever the chosen configuration module deploys.
type Store interface{ Location() string }

type MemoryStore struct{}

func NewMemoryStore() MemoryStore { return MemoryStore{} }

func (MemoryStore) Location() string { return "memory" }

type SQLConfig struct {
	URL      *url.URL      `json:"url" validate:"required"`
	Password fxconf.Secret `json:"password" validate:"required"`
}

type SQLStore struct{ config SQLConfig }

func NewSQLStore(config SQLConfig) SQLStore { return SQLStore{config} }

func (s SQLStore) Location() string { return s.config.URL.Host }
