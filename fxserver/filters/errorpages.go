package filters

import (
	"cmp"
	"errors"
	"html/template"
	"net/http"
	"strings"

	"github.com/gin-gonic/gin"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/internal/media"
	"github.com/fxkit/fxkit/fxserver/internal/web"
	"github.com/fxkit/fxkit/fxserver/view"
)

var errorPage = template.Must(template.New("").Parse(`<!doctype html>
<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{{.Status}} {{.Title}}</title>
<h1>{{.Status}} {{.Title}}</h1>
{{with .Detail}}<p>{{.}}</p>
{{end}}{{with .RequestID}}<p><small>Request {{.}}</small></p>
{{end}}`))

// ErrorPages renders errors as a problem document, HTML or plain text, by the request's Accept.
//
// With views, the HTML comes from the named template, whose model has Status, Title, Detail and RequestID.
func ErrorPages(views *view.Views, name string) fxserver.Renderer {
	offers := []media.Type{
		{Main: "application", Sub: "problem+json"}, {Main: "application", Sub: "json"}, {Main: "text", Sub: "html"}, {Main: "text", Sub: "plain"},
	}
	return func(c *gin.Context, err *fxserver.Error) {
		model := struct {
			Status                   int
			Title, Detail, RequestID string
		}{err.Status, cmp.Or(http.StatusText(err.Status), "Error"), err.Detail, RequestIDOf(c)}
		web.SetHeader(c.Writer.Header(), "Vary", "Accept")
		c.Header("X-Content-Type-Options", "nosniff")
		switch best, _ := media.Negotiate(strings.Join(c.Request.Header["Accept"], ","), offers); best.Sub {
		case "plain":
			c.String(err.Status, "%d %s\n%s", model.Status, model.Title, strings.TrimPrefix(model.Detail+"\n", "\n"))
		case "html":
			if views != nil {
				failure := views.Render(c, err.Status, name, model)
				if failure == nil {
					return
				}
				fxserver.Of(c).Log().ErrorContext(c, "the error page cannot be rendered", "error", failure)
			}
			c.Header("Content-Type", "text/html; charset=utf-8")
			_ = errorPage.Execute(c.Writer, model) // only writing can fail
		default:
			fxserver.RenderProblem(c, err)
		}
	}
}

type errorPagesConfig struct {
	Template string `json:"template"`
}

type optionalViews struct {
	fx.In
	Views *view.Views `optional:"true"`
}

// newErrorPages makes [ErrorPages] a failure handler.
func newErrorPages(config errorPagesConfig, in optionalViews) (_ gin.HandlerFunc, err error) {
	switch {
	case config.Template == "":
		in.Views = nil
	case in.Views == nil:
		return nil, errors.New(`"template" needs an entry whose main is fxkit.Views`)
	default:
		err = in.Views.Expect(config.Template)
	}
	render := ErrorPages(in.Views, config.Template)
	return func(c *gin.Context) {
		if cause := fxserver.Cause(c); cause != nil && cause.Body == nil {
			render(c, cause)
		} else {
			fxserver.Next(c)
		}
	}, err
}
