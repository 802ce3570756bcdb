// Portal is a site with a login, an upload and an API. Nearly all of it is in
// resources/application.conf.
//
//	go run ./examples/portal    # then open http://127.0.0.1:8080/ and sign in as ada, lovelace
//	MODULES=redis REDIS_URL=redis://127.0.0.1:6379 go run ./examples/portal
package main

import (
	"crypto/rand"
	"crypto/sha256"
	"embed"
	"fmt"
	"io"
	"net/http"
	"os"

	"github.com/gin-gonic/gin"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/fxserver/filters"
	"github.com/fxkit/fxkit/fxserver/session"
	"github.com/fxkit/fxkit/fxserver/session/redis"
	"github.com/fxkit/fxkit/fxserver/view"
)

//go:embed all:resources
var files embed.FS

func main() { app.Main(compose, app.Resources(files), app.Config(randomSecret())) }

// randomSecret keeps a signing key out of the source. -D jwtSecret=... overrides it.
func randomSecret() fxconf.Option { return fxconf.Property("jwtSecret", rand.Text()+rand.Text()) }

func compose(conf *fxconf.Config) fx.Option {
	return fx.Options(
		fxregistry.Module(conf,
			fxserver.Definitions(), filters.Definitions(), auth.Definitions(), session.Definitions(), redis.Definitions(), view.Definitions(),
			fxregistry.Define("portal.Upload", NewUpload),
			fxregistry.Define("portal.Me", NewMe),
		),
		fxserver.Module("apiServer"),
	)
}

// NewUpload tells the size and the checksum of each file, and keeps none.
func NewUpload(views *view.Views) func(*gin.Context) error {
	return func(c *gin.Context) error {
		uploads, err := fxserver.Uploads(c)
		if err != nil {
			return err
		}
		if len(uploads) == 0 {
			return fxserver.Errorf(http.StatusBadRequest, "Choose a file first.")
		}
		var received []gin.H
		for _, u := range uploads {
			sum, err := checksum(u.Path)
			if err != nil {
				return err
			}
			received = append(received, gin.H{"Name": u.Name, "Size": u.Size, "Sum": sum})
		}
		user, _ := auth.Current(c)
		return views.Render(c, http.StatusOK, "received.html", view.Page{User: user, Data: received})
	}
}

func checksum(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { _ = file.Close() }()
	hash := sha256.New()
	_, err = io.Copy(hash, file)
	return fmt.Sprintf("%x", hash.Sum(nil)), err
}

func NewMe() gin.HandlerFunc {
	return func(c *gin.Context) {
		user, _ := auth.Current(c)
		c.JSON(http.StatusOK, gin.H{"name": user.Name, "authorities": user.Authorities})
	}
}
