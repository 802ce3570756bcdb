package rest_test

import (
	"net/http"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/rest"
)

type assorted struct{}

func (assorted) GetUserIDsAsText(ctx) string { return "ids" }
func (assorted) PutThing(ctx) error          { return rest.ErrNext }
func (assorted) GetThing(ctx) string         { return "thing" }
func (assorted) GetAnything(ctx) any         { return rest.View{Model: "private"} }

func TestPlainRoutesKeepTheirOrderAndMayBeExpressions(t *testing.T) {
	ok := func(c *gin.Context) { c.String(http.StatusOK, "%s", c.Param("param0")) }
	s := serve(t, mount(assorted{}, rest.Sub("/:shop", assorted{}, rest.Routes(
		fxserver.Route{Path: "/closed/*", Handler: func(c *gin.Context) { c.Status(http.StatusForbidden) }},
		fxserver.Route{Path: "/closed/door", Handler: ok},
		fxserver.Route{Path: `/v(\d+)`, Regex: true, Handler: ok},
	))))
	assert.Equal(t, "403", s.Ask("GET /a/closed/door").Brief())
	assert.Equal(t, "7", s.Ask("GET /a/v7").Brief())
	assert.Equal(t, "ids", s.Ask("GET /user/ids/as/text").Brief())
	assert.Equal(t, "500", s.Ask("GET /anything").Brief(), "a view's model is never sent")
}

func TestAMethodWithTwoPathsAndAFilterThatRunsOnce(t *testing.T) {
	runs := 0
	s := serve(t, mount(assorted{}, rest.Filters(fxserver.Filter{Handler: func(*gin.Context) { runs++ }}),
		rest.Method(assorted.GetThing, rest.HTTPMethods("GET", "PUT")),
		rest.Method(assorted.GetThing, rest.Path("/thing")), rest.Method(assorted.GetThing, rest.Path("/old"))))
	assert.Equal(t, "thing", s.Ask("PUT /thing").Brief())
	assert.Equal(t, 1, runs)
	assert.Equal(t, "thing", s.Ask("GET /old").Brief())
}
