package fxserver

import (
	"cmp"
	"errors"
	"reflect"
	"slices"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver/internal/catalog"
	"github.com/fxkit/fxkit/fxserver/internal/section"
	"github.com/fxkit/fxkit/fxserver/internal/table"
	"github.com/fxkit/fxkit/internal/ctor"
	"github.com/fxkit/fxkit/internal/fxgraph"
	"github.com/fxkit/fxkit/internal/wiring"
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
	// next is the table for the version of the configuration that was last checked.
	next *candidate
}

type candidate struct {
	lookup   *catalog.Lookup
	compiled *table.Compiled
	source   table.Source
}

// routeFunc returns route as a function for fx.Invoke.
func (m module) routeFunc() any {
	named := ctor.Tag("name", string(m))
	in := ctor.Object[fx.In](
		ctor.Field(0, reflect.TypeFor[wiring.Directory](), `optional:"true"`),
		ctor.Field(1, reflect.TypeFor[Mounter](), named+` optional:"true"`),
		ctor.Field(2, reflect.TypeFor[[]contribution](), partsTag(string(m))),
		ctor.Field(3, reflect.TypeFor[[]Filter](), `group:"fxserver-filters"`),
		ctor.Field(4, reflect.TypeFor[*Server](), named+" "+fxgraph.Completes(string(m))),
	)
	return ctor.Spread(in, m.route)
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
	if err := r.prepare(in.Conf.Value("")); err != nil {
		return err
	}
	source := r.next.source
	r.commit()
	return r.follow(source)
}

// prepare makes every check that a start does.
func (r *routing) prepare(from fxconf.Value) error {
	root, _ := from.Section("") // the root has no defaults that could be broken
	next := &candidate{lookup: r.registries.In(root), source: section.Read(root, string(r.module), r.in.Admin)}
	_, httpErr := r.module.readHTTP(root, r.in, r.hadSection)
	compiled, err := table.Compile(next.source, r.code, next.lookup)
	if err := wiring.Join(httpErr, err); err != nil {
		r.next = nil
		return err
	}
	next.compiled = compiled
	r.next = next
	return nil
}

func (r *routing) commit() {
	if r.next == nil { // another of its sections has changed too
		return
	}
	r.hadSection = r.next.source.At.Exists()
	r.next.lookup.Commit(r.server.Name(), r.next.source.RoutesRegistry, r.next.compiled)
	r.server.install(r.next.compiled)
	r.next = nil
}

func (r *routing) follow(source table.Source) error {
	conf := r.in.Conf
	paths := []string{fxconf.Path(r.server.Name())}
	if r.module == section.MainServer {
		paths = append(paths, section.RouteLists()...)
	}
	if r.in.Catalog != nil {
		for _, registry := range []string{source.RoutesRegistry, source.FiltersRegistry} {
			path := fxconf.Path(wiring.RegistryPrefix + registry)
			conf.Value(path) // a change there is checked, but still needs a restart
			paths = append(paths, path)
		}
	}
	var errs []error
	for _, path := range paths {
		live, err := fxconf.NewLive[fxconf.Value](conf, path)
		if err != nil {
			errs = append(errs, err)
			continue
		}
		live.Require(r.prepare)
		live.OnChange(func(_, _ fxconf.Value) { r.commit() })
	}
	// By then every server has its new table.
	conf.OnReload(func(error) { r.in.Catalog.WarnOfUnused(r.server.Log()) })
	return errors.Join(errs...)
}
