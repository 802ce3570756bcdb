package admin

import (
	"bytes"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

var (
	//go:embed page.html
	markup string
	//go:embed page.css
	style string
	//go:embed page.js
	script string
)

type assets struct {
	*template.Template
	policy string
}

func loadAssets() func() *assets {
	hash := func(text string) string {
		sum := sha256.Sum256([]byte(text))
		return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
	}
	return sync.OnceValue(func() *assets {
		return &assets{
			template.Must(template.New("").Funcs(template.FuncMap{
				"style":  func() template.CSS { return template.CSS(style) }, //nolint:gosec // it is embedded
				"script": func() template.JS { return template.JS(script) },  //nolint:gosec // so is this
				"join":   strings.Join, "round": round,
				"ago": func(t time.Time) time.Duration { return time.Since(t).Round(time.Second) },
			}).Parse(markup)),
			fmt.Sprintf("default-src 'none'; style-src %s; script-src %s; connect-src 'self'; img-src data:; form-action 'self'; frame-ancestors 'none'", hash(style), hash(script)),
		}
	})
}

// round keeps about three digits.
func round(d time.Duration) time.Duration {
	unit := time.Microsecond
	for d >= 1000*unit {
		unit *= 10
	}
	return d.Round(unit)
}

type overview struct {
	wiring.Program
	healthView
	Environment, Stage, Refused string

	Counts        map[service.State]int
	Picture       picture
	Timeline      timeline
	Troubled      []serviceView
	Routes        []routeView
	Addresses     []fxbus.AddressInfo
	Nodes         []nodeView
	Redeployments []redeploymentView

	Search string
	Config configView
}

// page answers with all of it, or with the one part that the script refreshes.
func (v *views) page(c *gin.Context) error {
	const settingsShown = 300
	part, o := c.DefaultQuery("part", "page"), overview{Search: c.Query("q")}
	if !slices.Contains([]string{"page", "live", "config"}, part) {
		part = "page"
	}
	if part != "config" {
		v.fill(&o, v.Supervisor.Readiness(c.Request.Context()))
	}
	if part != "live" {
		o.Config = v.settings(o.Search, settingsShown)
	}
	var out bytes.Buffer
	if err := v.assets().ExecuteTemplate(&out, part, o); err != nil {
		return err
	}
	c.Header("Content-Security-Policy", v.assets().policy)
	c.Data(http.StatusOK, "text/html; charset=utf-8", out.Bytes())
	return nil
}

func (v *views) fill(o *overview, health service.Health) {
	all := v.Supervisor.Snapshot()
	o.Program = v.Program.Complete()
	o.healthView = v.health(health, all)
	o.Counts = map[service.State]int{}
	o.Environment = v.Conf.Environment()
	o.Stage = string(v.Conf.Stage())
	o.Refused = v.text(v.history.refused())
	o.Picture = draw(all, o.Services)
	o.Timeline = v.history.timeline(all)
	o.Nodes = v.nodes()
	o.Redeployments = v.redeployments()
	o.Routes = slices.DeleteFunc(v.routes(), func(r routeView) bool { return r.Server == Server })
	for _, s := range o.Services {
		o.Counts[s.State]++
		if s.State != service.StateNew && s.Cause+s.LastError != "" || s.Restarts > 0 {
			o.Troubled = append(o.Troubled, s)
		}
	}
	if v.Bus != nil {
		o.Addresses = v.Bus.Addresses()
	}
}
