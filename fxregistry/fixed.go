package fxregistry

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// fixedGraph is what a redeployment must know of the part of the application that never changes.
//
// A function of that part is called once. If it took a redeployable entry directly, it would keep the old
// value after a redeployment, so that is refused. It may reach the entry by name or through a Ref.
type fixedGraph struct {
	// directUsers names, for each key, a function that has taken its value directly.
	directUsers   map[ctor.Key]string
	indirectUsers []indirectUser
	// captured holds the values that the constructors of later generations may want.
	captured map[ctor.Key]fxgraph.Captured
	// offered holds the keys that fx has from the first generation's entries.
	offered map[ctor.Key]bool
}

// indirectUser is a call that reaches entries by name or through a Ref. It must stay ordered
// after whichever entries are behind its keys.
type indirectUser struct {
	call   *fxgraph.Call
	keys   []ctor.Key
	others []*fxgraph.Call // its inputs that are no entries
}

// learnFixedGraph is called when the application has been constructed.
func (d *deployer) learnFixedGraph(p *plan) error {
	d.fixed = fixedGraph{captured: map[ctor.Key]fxgraph.Captured{}, offered: map[ctor.Key]bool{}}
	for key := range p.providers {
		d.fixed.offered[key] = true
	}
	d.findUsers(p)
	if err := d.checkDirectUsers(p); err != nil {
		return err
	}
	d.capture(p)
	d.findUsers(p) // capturing has called more constructors
	return nil
}

func (d *deployer) findUsers(p *plan) {
	entries := map[*fxgraph.Call]*entry{}
	p.each(func(e *entry) {
		if e.running != nil {
			entries[e.running.call] = e
		}
	})
	d.fixed.directUsers = d.graph.Decorators()
	d.fixed.indirectUsers = nil
	for _, call := range d.graph.Calls() {
		e := entries[call]
		if e != nil && e.redeployable {
			continue
		}
		user := call.Describe()
		if e != nil {
			user = fmt.Sprintf("%s (%s), whose registry does not redeploy,", e, e.listing.Origin)
		}
		r := indirectUser{call: call, others: slices.DeleteFunc(slices.Clone(call.Inputs), func(input *fxgraph.Call) bool {
			return entries[input] != nil && entries[input].redeployable
		})}
		for _, want := range call.Wants() {
			isHandle := want.Type == reflect.TypeFor[*wiring.Deployment]() && want.Group == ""
			if fxgraph.Has(want, fxgraph.ByName) || isHandle {
				r.keys = append(r.keys, want.Key)
			} else if !fxgraph.Has(want, fxgraph.Eager) {
				d.fixed.directUsers[want.Key] = user
			}
		}
		if len(r.keys) > 0 {
			d.fixed.indirectUsers = append(d.fixed.indirectUsers, r)
		}
	}
}

// changeable names the registry or the entry by which a redeployment may replace the value under key, or returns "".
func (d *deployer) changeable(p *plan, key ctor.Key) string {
	name, isRegistry := strings.CutPrefix(key.Group, wiring.RegistryPrefix)
	if c, collected := d.collectors[key]; collected {
		name, isRegistry = c.registry, true
	}
	if r := p.byName[name]; isRegistry && r != nil && r.redeploys && !d.graph.IsReplaced(key) {
		return wiring.RegistryPrefix + name
	}
	for _, e := range d.sources(p, key) {
		if e.redeployable {
			return fmt.Sprintf("%s (%s)", e, e.listing.Origin)
		}
	}
	return ""
}

// checkDirectUsers refuses a plan in which fixed code has, or at a start would have, a value that may be replaced.
func (d *deployer) checkDirectUsers(p *plan) error {
	var errs []error
	for key, user := range d.fixed.directUsers {
		what := d.changeable(p, key)
		switch {
		case what == "":
		case key.Group != "":
			errs = append(errs, fmt.Errorf("%s keeps what it has of %s, which may be redeployed; move that to a registry without config.redeploy", user, what))
		default:
			errs = append(errs, fmt.Errorf("%s takes %s, and would keep it when %s is redeployed; "+
				"take a fxregistry.Ref[%s] instead, or make the taker an entry of a registry with config.redeploy", user, key, what, key.Type))
		}
	}
	return wiring.Join(errs...)
}

// checkOffers refuses an entry that offers what the fixed graph has too, as fx would at a start.
func (d *deployer) checkOffers(e *entry) error {
	for _, key := range e.offers {
		if !d.fixed.offered[key] && len(d.graph.Constructors(key)) > 0 {
			return e.at.Errorf("%s is provided outside the registries too; define %s with fxregistry.ByNameOnly", key, e.Main)
		}
	}
	return nil
}

// capture gets from fx all that a definition may want of it. What cannot be had fails only an entry that needs it.
func (d *deployer) capture(p *plan) {
	isChangeable := func(input ctor.Input) bool { return d.changeable(p, input.Key) != "" }
	for _, want := range p.allWants() {
		_, done := d.fixed.captured[want.Key]
		_, collected := d.collectors[want.Key]
		madeFromEntries := collected && !d.graph.IsReplaced(want.Key) || want.Type == reflect.TypeFor[*wiring.Deployment]()
		switch {
		case done, madeFromEntries, isChangeable(want):
		case d.graph.Reaches(want, isChangeable):
			d.fixed.captured[want.Key] = fxgraph.Captured{Err: fmt.Errorf("its constructor takes an entry that may be redeployed, and must take a fxregistry.Ref instead")}
		default:
			d.fixed.captured[want.Key] = d.graph.Capture(want)
		}
	}
}

// relink orders each indirect user after the entries that it reaches in any of the plans.
func (d *deployer) relink(plans ...*plan) {
	for _, r := range d.fixed.indirectUsers {
		r.call.Inputs = slices.Clone(r.others)
		for _, p := range plans {
			for _, key := range r.keys {
				r.call.Inputs = appendCalls(r.call.Inputs, d.sources(p, key))
			}
		}
	}
}

func appendCalls(calls []*fxgraph.Call, entries []*entry) []*fxgraph.Call {
	for _, e := range entries {
		if e.running != nil && e.running.call != nil {
			calls = append(calls, e.running.call)
		}
	}
	return calls
}
