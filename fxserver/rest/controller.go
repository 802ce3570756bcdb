package rest

import (
	"cmp"
	"fmt"
	"slices"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/view"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// API holds the options that a server's controllers and handlers share.
type API struct {
	shared inherited
	misuse error // of its options, which Mount and Handle report
}

// New returns an API. In an application, take the one that [Module] provides.
func New(opts ...Option) *API {
	s := defaults().with(opts)
	return &API{s.inherited, cmp.Or(s.outsideHandler(), s.outsideController())}
}

// Module provides a server's *[API], under the server's name and, for "apiServer", without
// one too. It lets the server's configuration mount an entry of its routes registry:
//
//	{"urlPath": "/api", "controller": "companies"}
func Module(server string, opts ...Option) fx.Option {
	named := string(ctor.Tag("name", server))
	newAPI := func(views *view.Views) *API { return New(append([]Option{Views(views)}, opts...)...) }
	mounter := func(api *API) fxserver.Mounter {
		return func(controller any) (fxserver.Part, error) { return api.Mount("/", controller) }
	}
	check := func(module *wiring.HasServer) (report wiring.Report) {
		if module == nil {
			report.Finding.Warning = fmt.Sprintf("rest.Module(%q) serves nothing: add fxserver.Module(%[1]q)", server)
		}
		return report
	}
	constructors := []any{
		fx.Annotate(check, fx.ParamTags(named+` optional:"true"`)),
		fx.Annotate(newAPI, fx.ParamTags(`optional:"true"`), fx.ResultTags(named)),
		fx.Annotate(mounter, fx.ParamTags(named), fx.ResultTags(named)),
	}
	if server == "apiServer" {
		constructors = append(constructors, fx.Annotate(func(api *API) *API { return api }, fx.ParamTags(named)))
	}
	return fx.Provide(constructors...)
}

// Mount returns a controller's routes, below a path. Its error names every method that cannot work.
func (a *API) Mount(path string, controller any, opts ...Option) (fxserver.Group, error) {
	var m mounting
	m.fail("the API's options", a.misuse)
	m.controller("", controller, a.shared, opts, 0)
	// A route that answers fewer methods comes first, so that it can pass on to the other.
	slices.SortStableFunc(m.routes, func(a, b fxserver.Route) int {
		return cmp.Or(bySpecificity(a.Path, b.Path), cmp.Compare(len(a.Methods), len(b.Methods)))
	})
	m.attachNotes()
	group := fxserver.Group{Path: path, Parts: m.failures}
	for _, plain := range m.plain {
		group.Parts = append(group.Parts, plain)
	}
	for _, r := range m.routes {
		group.Parts = append(group.Parts, r)
	}
	return group, wiring.Join(m.errs...)
}
