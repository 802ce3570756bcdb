package filters

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/internal/readymade"
)

const plainIcon = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16"><circle cx="8" cy="8" r="6" fill="#2563eb"/></svg>`

// Favicon answers /favicon.ico with an image, or with a plain dot if icon is nil, and
// passes other requests on. It works as a route's handler or as a server-wide filter.
func Favicon(icon []byte) gin.HandlerFunc {
	if icon == nil {
		icon = []byte(plainIcon)
	}
	contentType, tag := http.DetectContentType(icon), fmt.Sprintf(`"%.12x"`, sha256.Sum256(icon))
	if contentType[:5] == "text/" {
		contentType = "image/svg+xml"
	}
	return func(c *gin.Context) {
		if r := c.Request; r.URL.Path != "/favicon.ico" || r.Method != http.MethodGet && r.Method != http.MethodHead {
			fxserver.Next(c)
			return
		}
		c.Abort()
		c.Header("Content-Type", contentType)
		c.Header("ETag", tag)
		c.Header("Cache-Control", "public, max-age=86400")
		http.ServeContent(c.Writer, c.Request, "", time.Time{}, bytes.NewReader(icon))
	}
}

type faviconConfig struct {
	readymade.Folder
	File string `json:"file"`
}

type favicon struct {
	faviconConfig
	conf  *fxconf.Config
	serve gin.HandlerFunc
}

func newFavicon(config faviconConfig, conf *fxconf.Config) *favicon {
	return &favicon{config, conf, Favicon(nil)}
}

func (f *favicon) Start(context.Context) error {
	if f.File == "" {
		return nil
	}
	icon, err := readymade.ReadFile(f.Open(f.conf, "."), f.File)
	f.serve = Favicon(icon)
	return err
}

func (f *favicon) Handle(c *gin.Context) { f.serve(c) }
