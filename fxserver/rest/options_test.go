package rest_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/fxserver/rest"
)

func ping(ctx, struct{}) (string, error) { return "pong", nil }

func errorOf[T any](_ T, err error) error { return err }

type single struct{}

func (single) Get_orders_by_userID(ctx, string) {} //nolint:revive // underscores keep a parameter whole

type typedError struct{}

func (typedError) Get(ctx) (string, *fxserver.Error) { return "", nil }

func TestAnOptionInTheWrongPlaceIsAnError(t *testing.T) {
	for want, err := range map[string]error{
		"the API's options: rest.Status is for one handler": errorOf(rest.New(rest.Status(201)).Mount("/", single{})),
		"rest.Sub is for a controller":                      errorOf(rest.Handle(rest.New(rest.Sub("/", single{})), "GET", "/", ping)),
		"single: rest.Skip is for one handler":              errorOf(rest.New().Mount("/", single{}, rest.Skip())),
		"rest.Routes is for a controller":                   errorOf(rest.New().Mount("/", single{}, rest.Method(single.Get_orders_by_userID, rest.Routes(fxserver.Route{})))),
		"rest.Failures is for a controller":                 errorOf(rest.Handle(rest.New(), "GET", "/", ping, rest.Failures(fxserver.Failure{}))),
		"rest.Skip is for a controller's method":            errorOf(rest.Handle(rest.New(), "GET", "/", ping, rest.Skip())),
		"the API is nil":                                    errorOf(rest.Handle(nil, "GET", "/", ping)),
		"declare it as error":                               errorOf(rest.New().Mount("/", typedError{})),
	} {
		assert.ErrorContains(t, err, want)
	}
	assert.Equal(t, []string{"GET /orders/:userID"}, table(serve(t, mount(single{}))))
}

func TestTheAPIsRequirementsGuardASingleFunction(t *testing.T) {
	guarded := rest.New(rest.Require(auth.AllOf("admin")))
	s := serve(t, must(rest.Handle(guarded, "GET", "/guarded", ping)), must(rest.Handle(rest.New(), "GET", "/open", ping)))
	assert.Equal(t, "401", s.Ask("GET /guarded").Brief())
	assert.Equal(t, "pong", s.Ask("GET /open").Brief())
}
