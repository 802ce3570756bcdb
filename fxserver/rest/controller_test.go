package rest_test

import (
	"context"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/fxserver/rest"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/sitetest"
)

type ctx = context.Context

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func serve(t *testing.T, parts ...fxserver.Part) sitetest.Site {
	t.Helper()
	return sitetest.New(t, "", sitetest.Parts(append(parts, rest.OpenAPI(rest.Info{}))...))
}

func mount(controller any, opts ...rest.Option) fxserver.Group {
	return must(rest.New().Mount("/", controller, opts...))
}

func table(s sitetest.Site) (lines []string) {
	for _, r := range s.Server("").Routes() {
		if r.ID != "openapi" {
			lines = append(lines, strings.Join(r.Methods, ",")+" "+r.Path)
		}
	}
	return lines
}

type named struct{}

func (named) Get(ctx)                            {}
func (named) GetCompanyByName(ctx, string)       {}
func (named) GetCompanySearch(ctx)               {}
func (named) GetAURIIsPresent(ctx)               {}
func (named) ListThing20ByThing30(ctx)           {}
func (named) ViewPersonWithID(ctx)               {}
func (named) Get_Keep__ItsCase_by_theID(ctx)     {} //nolint:revive // the point
func (named) RemoveCompaniesInCountryOffice(ctx) {}
func (named) FindPeopleOfTown(ctx)               {}
func (named) PostSignIn(ctx)                     {}
func (named) PatchElsewhere(ctx)                 {}
func (named) SomeHappyMethod(ctx)                {}
func (named) PutSkipped(ctx)                     {}
func (named) Getaway(ctx)                        {}
func (named) GetNoContext()                      {}
func (named) Start(ctx) error                    { return nil }

func (n named) RESTOptions() []rest.Option {
	return []rest.Option{
		rest.ParamWord("Of"), rest.Method(n.PostSignIn, rest.PlainWord("In")), rest.Method(n.PatchElsewhere, rest.Path("x/:y")),
		rest.Method(n.SomeHappyMethod, rest.HTTPMethods("POST")), rest.Method(named.PutSkipped, rest.Skip()),
	}
}

func TestRoutesComeFromNames(t *testing.T) {
	s := serve(t, must(rest.New(rest.Verb("find", "GET", 0)).Mount("/api", named{})))
	assert.ElementsMatch(t, []string{
		"GET /api", "GET /api/company/search", "POST /api/sign/in", "GET /api/auri/is/present", "POST /api/some/happy/method", "GET /api/person/id/:id",
		"GET /api/Keep/ItsCase/:theID", "GET /api/people/:town", "GET /api/company/:name", "GET /api/thing20/:thing30", "PATCH /api/x/:y", "DELETE /api/companies/:country/office",
	}, table(s))
	assert.Empty(t, s.Logged("never reached"), "company/search comes before company/:name")
	assert.Len(t, s.Logged("handler=named.GetCompanyByName"), 1)
	assert.NotContains(t, table(serve(t, mount(named{}, rest.Verb("view", "", 0)))), "GET /person/id/:id")
}

type unknownContext struct{ ctx }

type broken struct{}

func (*broken) GetA(ctx, string)                          {}
func (*broken) GetBy(ctx)                                 {}
func (*broken) GetC(ctx) (int, int)                       { return 0, 0 }
func (*broken) GetD(unknownContext)                       {}
func (*broken) GetE(ctx, []string)                        {}
func (*broken) PostF(ctx, []int, map[string]int)          {}
func (*broken) GetG(ctx) chan int                         { return nil }
func (*broken) GetH(ctx, struct{ M map[string]int })      {}
func (*broken) GetI(ctx) rest.View                        { return rest.View{} }
func (*broken) GetJ(ctx) *fxserver.Error                  { return nil }
func (*broken) PostK(ctx, struct{ Inner []tenantHeader }) {}
func (*broken) Other(ctx)                                 {}

func (*broken) GetL(ctx, struct {
	N int `validate:"mn=1"`
}) {
}

func (*broken) GetM(ctx, struct {
	N int `default:"x"`
}) {
}

type tenantHeader struct {
	Tenant string `header:"X-Tenant"`
}

func TestASignatureThatCannotWorkNamesTheMethodAndTheMend(t *testing.T) {
	b := &broken{}
	_, err := rest.New().Mount("/", b, rest.Method(b.Other, rest.Status(201)), rest.Method("GetA"))
	require.Error(t, err)
	for _, want := range []string{
		"broken.GetA: argument 2 (string): the path /a has no parameter left for it; add one to the name",
		`broken.GetBy: its name ends in "by"`, "broken.GetC: it must return at most one value", "broken.GetD: nothing builds the context rest_test.unknownContext",
		"broken.GetE: argument 2 ([]string): it would be the body", "broken.PostF: argument 3 (map[string]int): an earlier argument takes the body",
		"broken.GetG: JSON cannot hold a chan int", "field M: a map[string]int cannot come from the query", "broken.GetI: it renders a template, but there are no views",
		"broken.GetJ: its error must be the last result", "the body could set a field that is meant to come from elsewhere", "a validate tag is wrong",
		"field N: its default must be a whole number", "broken.Other: it has options but is not exposed", "rest.Method takes one of its exported methods",
	} {
		assert.ErrorContains(t, err, want)
	}
	for controller, want := range map[any]string{broken{}: "mount a pointer", struct{}{}: "no method starts with a verb", nil: "is nil"} {
		_, err := rest.New().Mount("/", controller)
		assert.ErrorContains(t, err, want)
	}
	assert.ErrorContains(t, sitetest.Refusal(t, "", sitetest.Parts(must(rest.Handle(rest.New(), "GET", "/:name", func(ctx, struct {
		Name string `path:"nane"`
	}) (int, error) {
		return 0, nil
	})))), `has the tag path:"nane", but the path has no such parameter; did you mean "name"?`)
}

type (
	shopContext struct {
		ctx
		shop string
	}
	tillContext struct {
		shopContext
		till string
	}
	shops struct{ built int }
	tills struct{ cash int }
)

func (s *shops) RESTOptions() []rest.Option {
	open := func(c *gin.Context) (shopContext, error) {
		s.built++
		if c.Param("shop") == "gone" {
			return shopContext{}, fxserver.Errorf(http.StatusNotFound, "no such shop")
		}
		return shopContext{c.Request.Context(), c.Param("shop")}, nil
	}
	return []rest.Option{
		rest.Context(open, auth.AllOf("staff")), rest.Sub("/:shop/tills/:till", &tills{}),
		rest.Failures(fxserver.Failure{Status: []int{http.StatusTeapot}, Handler: func(c *gin.Context) { c.String(http.StatusOK, "by status") }}),
	}
}

func (*shops) GetByShop(c shopContext) string       { return c.shop }
func (*shops) GetByShopTillsAll(ctx, string) string { return "all" }
func (*shops) GetByShopSecret(ctx) (string, error) {
	return "", fxserver.Errorf(http.StatusTeapot, "no")
}
func (t *tills) Get(c tillContext) string            { return fmt.Sprint(c.shop, " ", c.till, " ", t.cash) }
func (t *tills) Put(_ tillContext, cash []int) error { t.cash = cash[0]; return rest.ErrNext }
func (*tills) Delete(tillContext) error {
	return fmt.Errorf("empty: %w", &fs.PathError{Path: "drawer", Err: fs.ErrPermission})
}

func (t *tills) RESTOptions() []rest.Option {
	return []rest.Option{
		rest.ContextFrom(func(c *gin.Context, shop shopContext) (tillContext, error) {
			return tillContext{shop, c.Param("till")}, nil
		}),
		rest.Require(auth.AnyOf("cashier", "boss")), rest.Method(t.Get, rest.HTTPMethods("GET", "PUT")), rest.Method(t.Delete, rest.Require(auth.AllOf("boss"))),
		rest.Failures(fxserver.OnError(func(c *gin.Context, err *fs.PathError) { c.String(http.StatusOK, "%s is locked", err.Path) })),
		rest.Routes(fxserver.Route{Path: "/raw", Handler: func(c *gin.Context) { c.String(http.StatusOK, "raw") }}),
	}
}

// byHeader signs in whoever says which authorities they have.
func byHeader() fxserver.Filter {
	return must(auth.APIKey(auth.ProviderFunc(func(_ ctx, c auth.Credentials) (auth.User, error) {
		return auth.User{Name: "u", Authorities: strings.Fields(c.APIKey.Reveal())}, nil
	}), auth.APIKeyConfig{Header: "As", SchemeConfig: auth.SchemeConfig{Optional: true}}))
}

func TestContextsAuthoritiesCascadesAndFailures(t *testing.T) {
	controller := &shops{}
	s := serve(t, byHeader(), mount(controller))
	for _, c := range [][3]string{
		{"GET /tea", "", "401"}, {"GET /gone", "", "401"}, {"GET /gone", "guest", "403"}, {"GET /gone", "staff", "404"}, {"GET /tea", "staff", "tea"},
		{"GET /tea/tills/all", "", "all"}, {"GET /tea/secret", "", "by status"},
		{"GET /tea/tills/1", "staff", "403"}, {"GET /tea/tills/1", "cashier", "403"}, {"GET /tea/tills/1", "staff cashier", "tea 1 0"},
		{"DELETE /tea/tills/1", "staff cashier", "403"}, {"DELETE /tea/tills/1", "staff boss", "drawer is locked"},
		{"GET /tea/tills/1/raw", "staff", "403"}, {"GET /tea/tills/1/raw", "boss", "raw"},
	} {
		assert.Equal(t, c[2], s.Ask(c[0], "As: "+c[1]).Brief(), c)
	}
	s.Start()
	controller.built = 0
	assert.Equal(t, "tea 2 70", s.Send("PUT", "/tea/tills/2", "[70]", "As: staff boss").Text)
	assert.Equal(t, 1, controller.built, "once for a request")
}

func TestHooksRunAroundAHandler(t *testing.T) {
	hook := func(mark string) rest.Option {
		return rest.Around(func(c *gin.Context, handler string, next func() (any, error)) (any, error) {
			if c.Query("stop") == mark {
				return nil, fxserver.Errorf(http.StatusConflict, "stop")
			}
			result, err := next()
			assert.Equal(t, "shops.GetByShopTillsAll", handler)
			return fmt.Sprintf("%s(%v)", mark, result), err
		})
	}
	s := serve(t, byHeader(), must(rest.New(hook("a")).Mount("/", &shops{}, hook("b"))))
	assert.Equal(t, "a(b(all)) 409", s.Ask("GET /x/tills/all").Brief()+" "+s.Ask("GET /x/tills/all?stop=b").Brief())
}

func TestAControllerFromTheRegistryAndItsURLs(t *testing.T) {
	var server *fxserver.Server
	compose := func(opts ...fx.Option) func(*fxconf.Config) fx.Option {
		return func(conf *fxconf.Config) fx.Option {
			return fx.Options(append(opts, fxserver.Module("apiServer"), fxregistry.Module(conf, fxregistry.Define("Named", func() named { return named{} })))...)
		}
	}
	config := fxtest.Text(`"registry:routes".n.main = Named, apiServer { basePath = /v1, routes = [{urlPath = "/:tenant", controller = n}] }`)
	app := fxtest.Start(t, compose(rest.Module("apiServer", rest.Verb("find", "GET", http.StatusAccepted))), config, fxtest.Populate(&server))

	link := must(rest.URL(server, named{}.FindPeopleOfTown, 7, "São Paulo?", url.Values{"q": {"a&b"}}))
	assert.Equal(t, "/v1/7/people/S%C3%A3o%20Paulo%3F?q=a%26b", link)
	status, _ := app.Get(link)
	assert.Equal(t, http.StatusAccepted, status)
	for want, args := range map[string][]any{"takes 2 parameters, not 1": {7}, `cannot be "..`: {7, ".."}, `cannot be "a/b"`: {7, "a/b"}} {
		_, err := rest.URL(server, named.FindPeopleOfTown, args...)
		assert.ErrorContains(t, err, want)
	}
	_, err := rest.URL(server, named.Getaway)
	assert.ErrorContains(t, err, `no route for "named.Getaway"`)
	_, err = fxtest.TryNew(t, compose(), config)
	assert.ErrorContains(t, err, `apiServer.routes[0].controller: to serve "n" as a controller, add rest.Module`)
}
