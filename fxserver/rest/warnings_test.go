package rest_test

import (
	"strings"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/rest"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/sitetest"
)

// warnedOf returns the methods that warnings with some text name.
func warnedOf(s sitetest.Site, text string) (methods []string) {
	for _, line := range s.Logged(text) {
		_, method, _ := strings.Cut(strings.Fields(line.Message)[1], ".")
		methods = append(methods, method)
	}
	return methods
}

type nearMisses struct{}

func (nearMisses) ListOrders(ctx)            {}
func (nearMisses) Create(ctx)                {}
func (nearMisses) CancelOrder(ctx)           {}
func (nearMisses) GetOrderByID(int)          {}
func (nearMisses) GetLogger()                {}
func (nearMisses) ViewThing(ctx)             {}
func (nearMisses) Start(ctx) error           { return nil }
func (nearMisses) CheckReady(ctx) error      { return nil }
func (nearMisses) StartJob(ctx, string)      {}
func (nearMisses) GetParent() *repo          { return nil }
func (nearMisses) RequireAdmin(*gin.Context) {}
func (nearMisses) String() string            { return "" }

func TestAMethodThatLooksLikeAHandlerButIsNoneIsWarnedOf(t *testing.T) {
	s := serve(t, mount(nearMisses{}, rest.Method(nearMisses.GetLogger, rest.Skip()), rest.Verb("view", "", 0)))
	assert.ElementsMatch(t, []string{"Create", "CancelOrder", "GetOrderByID", "StartJob"}, warnedOf(s, "gets no route"))
	assert.Len(t, s.Logged(`rest.Verb("create", "POST", 0)`), 1)
}

type repo struct{ count int }

func (r *repo) DeleteAll(ctx)    { r.count = 0 }
func (r *repo) GetCount(ctx) int { return r.count }
func (*repo) FindThings(ctx)     {}

type (
	overRepo           struct{ *repo }
	genericOver[T any] struct{ repo }
)

func (o *overRepo) GetCount(c ctx) int       { return o.repo.GetCount(c) }
func (g *genericOver[T]) GetCount(c ctx) int { return g.repo.GetCount(c) }

func TestPromotedMethodsAreServedWithAWarningUnlessDecided(t *testing.T) {
	for _, controller := range []any{&overRepo{&repo{}}, &genericOver[int]{}} {
		s := serve(t, mount(controller))
		assert.ElementsMatch(t, []string{"DELETE /all", "GET /count"}, table(s))
		assert.Equal(t, []string{"DeleteAll"}, warnedOf(s, "comes from an embedded field"))
		assert.Empty(t, s.Logged("gets no route"))

		s = serve(t, mount(controller, rest.Promoted()))
		assert.Len(t, table(s), 2)
		assert.Empty(t, s.Logged("comes from an embedded field"))
		assert.Equal(t, []string{"GET /count"}, table(serve(t, mount(controller, rest.SkipPromoted()))))
		assert.Len(t, table(serve(t, mount(controller, rest.SkipPromoted(), rest.Method((*repo).DeleteAll)))), 2)
	}
}

func TestAControllerThatIsNeverMountedIsWarnedOf(t *testing.T) {
	type inCode struct {
		fx.In
		API  *rest.API
		Repo *repo `name:"inCode"`
	}
	app := fxtest.New(t, func(conf *fxconf.Config) fx.Option {
		return fx.Options(rest.Module("apiServer"), fxserver.Module("apiServer"),
			fxregistry.Module(conf, fxregistry.Define("Repo", func() *repo { return new(repo) })),
			fxserver.Provide("apiServer", func(in inCode) (fxserver.Group, error) { return in.API.Mount("/code", in.Repo) }))
	}, fxtest.Text(`"registry:routes" { mounted.main = Repo, inCode.main = Repo, forgotten.main = Repo }
		"registry:components".store.main = Repo
		apiServer.routes = [{urlPath = /api, controller = mounted}]`))
	if warnings := app.Logged("never mounted"); assert.Len(t, warnings, 1) {
		assert.Contains(t, warnings[0].Message, "controller: forgotten")
	}
}
