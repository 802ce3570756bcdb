package service

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/supervision"
)

// Add supervises a value that a constructor has made. [Provide] is the usual way;
// Add is for a constructor that makes a number of services, or only sometimes one.
//
// Pass [ProvidedAs] to give the service its constructor's dependencies. Without
// that it is ordered like a hook. The error wraps [ErrNotService] if the value is none.
//
// A value that is supervised already stays as it is, and gains the new name for [After].
func (s *Supervisor) Add(value any, opts ...Option) error {
	if manual, ok := value.(supervision.Manual); ok {
		return s.addManual(manual)
	}
	u, err := newUnit(value, s.defaults.with(opts))
	if err == nil || errors.Is(err, ErrNotService) {
		s.warnOfChecks(value, err == nil)
	}
	if err != nil {
		return err
	}
	s.graph.Want(u.name, u.after)
	u.addedBy, u.subject.Graph = s.graph.Running(), s.graph
	original, err := s.findOriginal(u)
	if err != nil {
		return err
	}
	// The value's handlers share their state, under whichever name they were declared.
	subject := &u.subject
	if original != nil {
		subject = &original.subject
	}
	for _, declared := range u.Subscriptions { // without the lock, since they may have the broker constructed
		subscription, err := declared.Subscribe(subject)
		if err != nil {
			return err
		}
		u.subscriptions = append(u.subscriptions, subscription)
	}
	switch {
	case original == nil || u.steps() == 0:
	case u.Generation > 0 && len(u.subscriptions)+len(u.attach) > 0: // the original may outlive these subscriptions and attachments
		u.original = original
		u.start, u.run, u.stop = nil, nil, nil
	default:
		s.becomeAlias(u, original)
	}
	return s.add(u)
}

func (s *Supervisor) addManual(m supervision.Manual) error {
	u := &unit{settings: s.defaults, kind: kindSubscription, addedBy: s.graph.Running(), subscriptions: []supervision.Subscription{m.Subscription}}
	if u.addedBy == nil {
		return errors.New("no function of the graph has made the subscription")
	}
	u.name = m.Name
	return s.add(u)
}

func (s *Supervisor) add(u *unit) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sealed && (s.swap == nil || !s.graph.InLateCall()) {
		return tooLate(u)
	}
	if u.kind == kindService {
		s.values.add(u)
	}
	s.byCall[u.addedBy] = append(s.byCall[u.addedBy], u)
	if s.sealed {
		s.swap.add(u)
		return nil
	}
	u.id, u.label = len(s.units), u.name
	if u.kind != kindSubscription {
		s.named[u.name]++
	}
	if n := s.named[u.name]; n > 1 {
		u.label = fmt.Sprintf("%s#%d", u.name, n)
	}
	s.units = append(s.units, u)
	return nil
}

func tooLate(u *unit) error {
	return fmt.Errorf("%s comes too late: services and hooks are added while the application is constructed", u.name)
}

func (s *Supervisor) findOriginal(u *unit) (*unit, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sealed && (s.swap == nil || !s.graph.InLateCall()) {
		return nil, tooLate(u)
	}
	return s.values.original(u), nil
}

// becomeAlias leaves it to the original to start, run and stop the value that u hands on.
func (s *Supervisor) becomeAlias(u, original *unit) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if u.hasOtherPolicy(original, s.defaults) && !s.sealed {
		s.warnings = append(s.warnings, fmt.Sprintf("%s only hands on the service %s, so its own restart policy, criticality "+
			"and timeouts have no effect; give them to %[2]s", u.name, original.label))
	}
	if len(u.attach)+len(u.subscriptions) > 0 {
		original.attach = slices.Concat(original.attach, u.attach)
		original.subscriptions = append(original.subscriptions, u.subscriptions...)
	}
	u.kind = kindAlias
	u.nonCritical = original.nonCritical
	u.subscriptions = nil
	u.original = original
}

// hasOtherPolicy reports whether u says something of its own about supervision that the original does not.
func (u *unit) hasOtherPolicy(original *unit, defaults settings) bool {
	return u.nonCritical && !original.nonCritical ||
		u.restart != nil && (original.restart == nil || *u.restart != *original.restart) ||
		u.startLimit != defaults.startLimit && u.startLimit != original.startLimit ||
		u.stopLimit != defaults.stopLimit && u.stopLimit != original.stopLimit
}

// values tells which unit supervises a value.
type values struct {
	byAddress map[any]*unit
	// The others have no address that tells them from their equals.
	types  map[reflect.Type]bool
	byCall map[*fxgraph.Call][]*unit
}

func newValues() values {
	return values{map[any]*unit{}, map[reflect.Type]bool{}, map[*fxgraph.Call][]*unit{}}
}

// hasAddress is false for a pointer to an empty struct too, since all of those may be equal.
func hasAddress(t reflect.Type) bool { return t.Kind() == reflect.Pointer && t.Elem().Size() > 0 }

func (v values) add(u *unit) {
	// Enough for any constructor's own results, and it keeps a search among instances short.
	const maxPerCall = 16
	switch value := u.subject.Value; {
	case !hasAddress(reflect.TypeOf(value)):
		v.types[reflect.TypeOf(value)] = true
		if len(v.byCall[u.addedBy]) < maxPerCall {
			v.byCall[u.addedBy] = append(v.byCall[u.addedBy], u)
		}
	case v.byAddress[value] == nil:
		v.byAddress[value] = u
	}
}

func (v values) remove(u *unit) {
	delete(v.byCall, u.addedBy)
	if value := u.subject.Value; value != nil && hasAddress(reflect.TypeOf(value)) && v.byAddress[value] == u {
		delete(v.byAddress, value)
	}
}

// original returns the earlier unit that has u's value, or nil. A value without an address counts as handed on only
// if the constructor was given its equal. One that holds nothing to tell it by must be provided under another type too.
func (v values) original(u *unit) *unit {
	value, t := u.subject.Value, reflect.TypeOf(u.subject.Value)
	if hasAddress(t) {
		return v.byAddress[value]
	}
	if !v.types[t] || u.addedBy == nil {
		return nil
	}
	empty := reflect.Indirect(reflect.ValueOf(value)).IsZero()
	if empty && slices.ContainsFunc(u.addedBy.Provides(), func(k ctor.Key) bool { return k.Type == t }) {
		return nil
	}
	seen := map[*fxgraph.Call]bool{}
	for calls := slices.Clone(u.addedBy.Inputs); len(calls) > 0; calls = calls[1:] {
		call := calls[0]
		if seen[call] {
			continue
		}
		seen[call] = true
		for _, other := range v.byCall[call] {
			if reflect.TypeOf(other.subject.Value) == t && ctor.Identity(other.subject.Value) == ctor.Identity(value) {
				return other
			}
		}
		calls = append(calls, call.Inputs...)
	}
	return nil
}
