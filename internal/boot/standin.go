package boot

import (
	"errors"
	"reflect"
	"slices"

	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// StandIn is a value that takes the place of what a constructor would provide.
type StandIn struct {
	Key   ctor.Key
	Value any
	// Prune leaves out what only that constructor needs.
	Prune bool

	eager   bool              // the constructor would have been called without being asked for
	entries []*wiring.Listing // that it is deployed as
}

func (s *StandIn) takeRoles(graph *fxgraph.Graph) error {
	var errs []error
	for _, entry := range s.entries {
		for _, role := range entry.Roles {
			if role.Take != nil {
				errs = append(errs, role.Take(graph, entry.Prefix, s.Value))
			}
		}
	}
	return errors.Join(errs...)
}

// Used reports whether a stand-in has changed anything in an application that has been built.
func (a *App) Used(s *StandIn) bool { return s.eager || a.graph.Asked(s.Key) }

// applyStandIns puts the stand-ins in place, and leaves out the constructors that they make needless.
func (a *App) applyStandIns(in chooseParams) (wiring.LeftOut, error) {
	var errs []error
	for _, s := range a.StandIns {
		errs = append(errs, in.Graph.Replace(s.Key, s.Value))
	}
	var (
		dropped, pruned []fxgraph.Constructor
		replaced        []ctor.Key // the handles of entries
	)
	for _, s := range a.StandIns {
		for _, c := range in.Graph.Constructors(s.Key) {
			if listing := listingOf(c, in.Catalog); listing != nil {
				done, err := s.replaceEntry(in.Graph, c, listing, in.Catalog)
				errs = append(errs, err)
				if done {
					replaced = append(replaced, listing.Handle())
				}
			}
			s.eager = s.eager || c.Takes(reflect.TypeFor[*service.Supervisor]())
			if s.Prune {
				pruned = append(pruned, c)
			} else if s.coversAll(c) {
				dropped = append(dropped, c)
			}
		}
	}
	var rest fxgraph.Part
	if len(pruned)+len(dropped) > 0 {
		tasks := slices.DeleteFunc(in.Graph.Constructors(), func(c fxgraph.Constructor) bool {
			return !slices.ContainsFunc(c.Keys(), func(key ctor.Key) bool { return key.Type == reflect.TypeFor[service.Done]() })
		})
		var err error
		rest, err = in.Graph.Prune(dropped, pruned, tasks)
		errs = append(errs, err)
	}
	return func(key ctor.Key) bool { return slices.Contains(replaced, key) || rest.Holds(key) }, errors.Join(errs...)
}

// coversAll reports whether a constructor provides one value, under several types of which the stand-in's is one.
func (s *StandIn) coversAll(c fxgraph.Constructor) bool {
	return !slices.ContainsFunc(c.Keys(), func(key ctor.Key) bool { return key.Group != "" || !key.Type.AssignableTo(s.Key.Type) })
}

func listingOf(c fxgraph.Constructor, catalog *wiring.Catalog) *wiring.Listing {
	for listing := range catalog.Listings {
		if slices.Contains(c.Keys(), listing.Handle()) {
			return listing
		}
	}
	return nil
}

// replaceEntry deploys the stand-in as a registry's entry, under each of the entry's types that it fits.
// The real entry stays if something takes it as another type.
func (s *StandIn) replaceEntry(graph *fxgraph.Graph, c fxgraph.Constructor, listing *wiring.Listing, catalog *wiring.Catalog) (done bool, _ error) {
	t := reflect.TypeOf(s.Value)
	if t == nil {
		t = s.Key.Type
	}
	fitting := slices.DeleteFunc(slices.Clone(c.Keys()), func(key ctor.Key) bool { return key.Group != "" || !t.AssignableTo(key.Type) })
	needed, err := graph.Needed(c, append(slices.Clone(fitting), listing.Handle()))
	unfit := slices.ContainsFunc(listing.Roles, func(role wiring.Role) bool { return s.Value == nil || !t.AssignableTo(role.Type) })
	if needed || unfit || err != nil {
		return false, err
	}
	s.eager = true
	listing.Type = t
	s.entries = append(s.entries, listing)
	graph.Declare(listing.ID)
	deployment := &wiring.Deployment{Listing: listing, Order: slices.Index(catalog.Registries[listing.Registry], listing), Instances: []any{s.Value}}
	errs := []error{graph.Replace(listing.Handle(), deployment), graph.Withdraw(c, deployment)}
	for _, key := range fitting {
		if !graph.IsReplaced(key) {
			errs = append(errs, graph.Replace(key, s.Value))
		}
	}
	return true, errors.Join(errs...)
}
