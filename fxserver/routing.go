package fxserver

import (
	"cmp"
	"context"
	"reflect"
	"slices"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver/internal/catalog"
	"github.com/fxkit/fxkit/fxserver/internal/section"
	"github.com/fxkit/fxkit/fxserver/internal/table"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/leaf/reload"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// routing gives a server its table, at first and after every reload that changes it.
// Reloads come one at a time, so it needs no lock.
type routing struct {
	module     module
	in         dependencies
	server     *Server
	code       []table.Contribution
	registries *catalog.Registries

	hadSection bool
	// named are the paths of the registries that the table draws on.
	named []string
}

type candidate struct {
	lookup   *catalog.Lookup
	compiled *table.Compiled
	source   table.Source
}

// routeFunc returns route as a function for fx.Invoke.
func (m module) routeFunc() any {
	named := ctor.Tag("name", string(m))
	return ctor.Tagged(m.route, `optional:"true"`, named+` optional:"true"`, partsTag(string(m)), `group:"fxserver-filters"`, named+" "+fxgraph.Completes(string(m)))
}

func (m module) route(directory wiring.Directory, mount Mounter, code []contribution, everywhere []Filter, s *Server) error {
	in := s.shared
	if in.Catalog != nil && directory == nil {
		return nil // an entry lacks a dependency, which the registry is about to report
	}
	r := &routing{module: m, in: in, server: s, registries: catalog.New(in.Catalog, directory, adapter{mount})}
	slices.SortFunc(code, func(a, b contribution) int { return cmp.Compare(a.sequence, b.sequence) })
	for _, one := range code {
		r.code = append(r.code, one.Contribution)
	}
	if !in.Admin.Is(s.Name()) {
		slices.SortFunc(everywhere, func(a, b Filter) int { return cmp.Compare(a.Name, b.Name) })
		r.code = append(r.code, table.Contribution{Where: "the group fxserver-filters", Parts: tableParts(reflect.ValueOf(everywhere))})
	}
	first, err := r.compile(in.Conf.Value(""), r.registries)
	if err != nil {
		return err
	}
	r.install(first)
	r.follow()
	return nil
}

// compile makes every check that a start does.
func (r *routing) compile(root fxconf.Value, registries *catalog.Registries) (*candidate, error) {
	next := &candidate{lookup: registries.In(root), source: section.Read(root, string(r.module), r.in.Admin)}
	_, httpErr := r.module.readHTTP(root, r.in, r.hadSection)
	var err error
	next.compiled, err = table.Compile(next.source, r.code, next.lookup)
	return next, wiring.Join(httpErr, err)
}

func (r *routing) install(next *candidate) {
	r.hadSection, r.registries = next.source.At.Exists(), next.lookup.Registries
	r.named = []string{fxconf.Path(wiring.RegistryPrefix + next.source.RoutesRegistry), fxconf.Path(wiring.RegistryPrefix + next.source.FiltersRegistry)}
	next.lookup.Commit(r.server.Name(), next.source.RoutesRegistry, next.compiled)
	r.server.install(next.compiled)
}

func (r *routing) follow() {
	conf := r.in.Conf
	paths := []string{fxconf.Path(r.server.Name())}
	if r.module == section.MainServer {
		paths = append(paths, section.RouteLists()...)
	}
	for _, path := range paths {
		conf.Reloads().Follow(path)
	}
	conf.Reloads().Join(false, func(_ context.Context, c *reload.Candidate[fxconf.Value]) (reload.Change, error) {
		registries := r.registries
		generation, redeployed := c.Deployed.(*wiring.Generation)
		if redeployed {
			registries = registries.With(generation)
		} else if !slices.ContainsFunc(slices.Concat(paths, r.named), func(path string) bool { return len(c.Changes(path)) > 0 }) {
			return reload.Change{}, nil
		}
		next, err := r.compile(c.Root, registries)
		return reload.Change{Commit: func() { r.install(next) }}, err
	})
	// By then every server has its new table.
	conf.OnReload(func(error) { r.in.Catalog.WarnOfUnused(r.server.Log()) })
}
