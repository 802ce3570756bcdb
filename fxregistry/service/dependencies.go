package service

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/internal/shared/fxgraph"
)

// findOrigins gives each service the constructor that Provide or ProvidedAs names.
func (p *planner) findOrigins(graph *fxgraph.Graph) error {
	var errs []error
	for _, u := range p.units {
		if u.origin != nil { // from an earlier plan
			continue
		}
		if u.provided {
			u.origin = u.addedBy
		} else if u.providedAs != nil {
			errs = append(errs, u.findProvider(graph))
		}
	}
	return errors.Join(errs...)
}

func (u *unit) findProvider(graph *fxgraph.Graph) error {
	key := *u.providedAs
	var own []string
	if u.addedBy != nil {
		for _, provided := range u.addedBy.Provides() {
			if provided.Type == key.Type && provided.Name == key.Name {
				u.origin = u.addedBy
				return nil
			}
			own = append(own, provided.String())
		}
	}
	call, known := graph.Provider(key, u.addedBy)
	if known {
		u.origin = call // if nothing has asked for it, u is ordered like a hook
		return nil
	}
	mend := "name what its constructor provides"
	if len(own) > 0 {
		slices.Sort(own)
		mend += ": " + listed(own)
	}
	return fmt.Errorf("%s is ProvidedAs %s, which nothing provides; %s", u.label, key, mend)
}

// sources finds the units of one sort that stand behind a call's arguments, looking through plain constructors.
type sources struct {
	*planner
	reason reason
	// made holds the units of that sort for each call. They wait for its arguments, so the search ends there.
	made                  map[*fxgraph.Call][]*unit
	forResults, forInputs map[*fxgraph.Call]*unit
}

func (p *planner) newSources(why reason) *sources {
	size := len(p.units)
	return &sources{p, why, make(map[*fxgraph.Call][]*unit, size), map[*fxgraph.Call]*unit{}, make(map[*fxgraph.Call]*unit, size)}
}

// ofResults returns the unit to wait for if one has the call's results, or nil.
func (s *sources) ofResults(call *fxgraph.Call) *unit {
	if len(s.made[call]) == 0 {
		return s.ofInputs(call)
	}
	if s.forResults[call] == nil {
		s.forResults[call] = s.join(s.made[call], s.reason)
	}
	return s.forResults[call]
}

// ofInputs returns the unit to wait for if one has the call's arguments, or nil.
func (s *sources) ofInputs(call *fxgraph.Call) *unit {
	found, done := s.forInputs[call]
	if done || call == nil {
		return found
	}
	var all []*unit
	seen := map[*unit]bool{}
	for _, input := range call.Inputs {
		if u := s.ofResults(input); u != nil && !seen[u] {
			seen[u] = true
			all = append(all, u)
		}
	}
	s.forInputs[call] = s.join(all, s.reason)
	return s.forInputs[call]
}

// addDependencies makes the firm constraints that follow from what each function takes.
func (p *planner) addDependencies() {
	services, hooks := p.newSources(byParameter), p.newSources(byHookInput)
	for _, u := range p.units {
		switch {
		case u.origin != nil:
			services.made[u.origin] = append(services.made[u.origin], u)
		case u.barrier() && u.addedBy != nil:
			hooks.made[u.addedBy] = append(hooks.made[u.addedBy], u)
		}
	}
	for _, u := range p.units { // the junctions that this adds need nothing more
		switch {
		case u.kind == kindSubscription:
			u.waitFor(services.ofResults(u.addedBy), byParameter)
			u.waitFor(hooks.ofResults(u.addedBy), byHookInput)
		case u.origin == nil:
			u.waitFor(services.ofInputs(u.addedBy), byHookInput)
			u.waitFor(hooks.ofInputs(u.addedBy), byHookInput)
		case u.phase <= PhaseFirst:
			u.waitFor(services.ofInputs(u.origin), byParameter)
		default:
			u.waitFor(services.ofInputs(u.origin), byParameter)
			u.waitFor(hooks.ofInputs(u.origin), byHookInput)
		}
		for _, subscription := range u.subscriptions {
			u.waitFor(services.ofResults(subscription.Broker), bySubscribing)
		}
	}
	p.keepOrderWithinCalls()
}

// keepOrderWithinCalls holds a function's hooks to their places among all else that it adds.
func (p *planner) keepOrderWithinCalls() {
	var (
		call      *fxgraph.Call
		hook      *unit
		sinceHook []*unit
	)
	for _, u := range p.units {
		if !u.isDeclared() || u.addedBy == nil {
			continue
		}
		if u.addedBy != call {
			call = u.addedBy
			hook = nil
			sinceHook = nil
		}
		if u.phase > PhaseFirst {
			u.waitFor(hook, byHookInput)
		}
		if u.kind != kindHook {
			sinceHook = append(sinceHook, u)
			continue
		}
		for _, earlier := range sinceHook {
			u.waitFor(earlier, byHookInput)
		}
		hook, sinceHook = u, nil
	}
}

// addAfters makes the constraints that After asks for.
func (p *planner) addAfters(graph *fxgraph.Graph) error {
	if !slices.ContainsFunc(p.units, func(u *unit) bool { return len(u.after) > 0 }) {
		return nil
	}
	byName, joined := map[string][]*unit{}, map[string]*unit{}
	for _, u := range p.units {
		if u.isDeclared() && u.kind != kindHook {
			byName[u.name] = append(byName[u.name], u)
		}
	}
	var errs []error
	for _, u := range p.units {
		for _, written := range u.after {
			switch name := strings.TrimLeft(written, "*"); {
			case !u.leaving && allLeaving(byName[name]):
				errs = append(errs, fmt.Errorf("%s is to start after %q, so that cannot be removed", u.label, written))
			case len(byName[name]) == 0 && graph.Declares(name): // something stands in for it
			case len(byName[name]) == 0 && graph.IsPartial():
				errs = append(errs, fmt.Errorf("%s is to start after %q, which is not in the part of the application that has been built; "+
					"give that service the name with service.Named, or have the command take it", u.label, written))
			case len(byName[name]) == 0:
				known := slices.Sorted(maps.Keys(byName))
				errs = append(errs, fmt.Errorf("%s is to start after %q, but no service has that name; known: %s", u.label, written, listed(known)))
			case name == u.name:
				others := slices.DeleteFunc(slices.Clone(byName[name]), func(other *unit) bool {
					return other == u || other.leaving != u.leaving
				})
				u.waitFor(p.join(others, byAfter), byAfter)
			default:
				if joined[name] == nil {
					joined[name] = p.join(byName[name], byAfter)
				}
				u.waitFor(joined[name], byAfter)
			}
		}
	}
	return errors.Join(errs...)
}

// allLeaving reports whether there are units, and a swap is to remove them all.
func allLeaving(units []*unit) bool {
	return len(units) > 0 && !slices.ContainsFunc(units, func(u *unit) bool { return !u.leaving })
}
