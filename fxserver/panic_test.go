package fxserver_test

import (
	"net/http"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"

	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/internal/testkit/sitetest"
)

func TestAPanicIsAServicesPanicErrorAndAlwaysA500(t *testing.T) {
	s := sitetest.New(t, "", sitetest.Parts(
		fxserver.Route{Path: "/", Handler: func(*gin.Context) { panic(fxserver.Errorf(http.StatusNotFound, "gone")) }},
		fxserver.OnError(func(c *gin.Context, p *service.PanicError) {
			c.String(fxserver.Cause(c).Status, "%t", len(p.Stack) > 0)
		}),
	))
	res := s.Ask("GET /")
	assert.Equal(t, http.StatusInternalServerError, res.Code)
	assert.Equal(t, "true", res.Body.String())
}
