package fxserver

import (
	"cmp"
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/gin-gonic/gin"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver/internal/web"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Definitions returns the built-in handlers, for fxregistry.Module. None is
// deployed or routed unless the configuration says so.
//
//	fxkit.Alive      200 or 503, by the supervisor's liveness
//	fxkit.Ready      200 or 503, by its readiness
//	fxkit.Fixed      a response from its configuration: status, headers, body
//	fxkit.Config     the masked configuration, or the part at ?path=; guard it with a filter
//	fxkit.AccessLog  logs each request; a filter, or a route that passes on
//	fxkit.Next       only passes on, so that its route's filters guard all that it matches
func Definitions() fxregistry.Definition {
	const vertx = "com.cloudentity.tools.vertx.server.api.routes.impl."
	return fxregistry.Library(
		fxregistry.Define("fxkit.Alive", func(s *service.Supervisor) probe { return s.Liveness }),
		fxregistry.Define("fxkit.Ready", func(s *service.Supervisor) probe { return s.Readiness }),
		fxregistry.Define("fxkit.Fixed", newFixed, fxregistry.Config[fixedConfig]()),
		fxregistry.Define("fxkit.Config", newConfigView, fxregistry.Alias(vertx+"GetConfigRoute")),
		fxregistry.Define("fxkit.AccessLog", newAccessLog, fxregistry.Config[accessLogConfig](), fxregistry.Alias(vertx+"AccessLogRoute")),
		// Package telemetry opens the span that this alias stands for.
		fxregistry.Define("fxkit.Next", func() passer { return passer{} }, fxregistry.Alias("com.cloudentity.tools.vertx.server.api.tracing.TracingFilter")),
	)
}

// probe tells only the verdict, since its port is public.
type probe func(context.Context) service.Health

func (probe) answersAll() {}

func (p probe) Handle(c *gin.Context) {
	c.Header("Cache-Control", "no-store")
	switch health := p(c.Request.Context()); {
	case !health.OK:
		c.JSON(http.StatusServiceUnavailable, gin.H{"status": "down"})
	case len(health.Problems) > 0:
		c.JSON(http.StatusOK, gin.H{"status": "degraded"})
	default:
		c.JSON(http.StatusOK, gin.H{"status": "up"})
	}
}

type passer struct{}

func (passer) passesAll()            {}
func (passer) Handle(c *gin.Context) { Next(c) }

type fixedConfig struct {
	Status  int               `json:"status" default:"200" validate:"min=200,max=599"`
	Headers map[string]string `json:"headers"`
	// Body is sent as plain text if it is a string, else as JSON.
	Body any `json:"body"`
}

func (c fixedConfig) Validate() error {
	for name, value := range c.Headers {
		if err := web.CheckHeader(name, value); err != nil {
			return err
		}
	}
	return nil
}

type fixed struct{ config *fxconf.Live[fixedConfig] }

func newFixed(config *fxconf.Live[fixedConfig]) fixed { return fixed{config} }

func (fixed) answersAll() {}

func (f fixed) Handle(c *gin.Context) {
	config := f.config.Get()
	for name, value := range config.Headers {
		if value == "" {
			c.Writer.Header().Del(name)
		} else {
			web.SetHeader(c.Writer.Header(), name, value)
		}
	}
	withoutBody := Renderer(func(c *gin.Context, e *Error) { c.Status(e.Status) })
	withoutBody.answer(c, &Error{Status: config.Status, Body: config.Body})
}

type configView struct{ conf *fxconf.Config }

func newConfigView(conf *fxconf.Config) configView { return configView{conf} }

func (configView) answersAll() {}

func (v configView) Handle(c *gin.Context) error {
	const maxPath = 1024
	path := c.Query("path")
	section, err := v.conf.Value("").Section(path[:min(len(path), maxPath)])
	if err != nil {
		return err
	}
	c.Header("Cache-Control", "no-store")
	c.IndentedJSON(http.StatusOK, json.RawMessage(section.String()))
	return nil
}

type accessLogConfig struct {
	// Logger is the component that the lines come from. The default is the entry's id.
	Logger string `json:"logger"`
}

type accessLog struct{ log *slog.Logger }

func (accessLog) passesAll() {}

type accessLogDependencies struct {
	fx.In
	Log *slog.Logger `optional:"true"`
}

func newAccessLog(config accessLogConfig, in accessLogDependencies) accessLog {
	log := cmp.Or(in.Log, slog.Default())
	if config.Logger != "" {
		log = log.With(wiring.ComponentKey, config.Logger)
	}
	return accessLog{log}
}

// Handle leaves the query out, since that is where tokens end up.
func (a accessLog) Handle(c *gin.Context) {
	began, r := time.Now(), c.Request
	Next(c)
	a.log.LogAttrs(r.Context(), slog.LevelInfo, "request",
		slog.String("client", c.ClientIP()),
		slog.String("method", r.Method),
		slog.String("path", r.URL.Path),
		slog.String("protocol", r.Proto),
		slog.Int("status", c.Writer.Status()),
		slog.Int64("received", max(r.ContentLength, 0)),
		slog.Int("sent", max(c.Writer.Size(), 0)),
		slog.Duration("took", time.Since(began)),
		slog.String("forwarded_for", cmp.Or(r.Header.Get("X-Forwarded-For"), "-")),
		slog.String("referer", cmp.Or(withoutQuery(r.Referer()), "-")),
		slog.String("user_agent", cmp.Or(r.UserAgent(), "-")),
	)
}

func withoutQuery(address string) string {
	address, _, _ = strings.Cut(address, "?")
	return address
}
