package service

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
)

// findMistakes looks for what was written in vain. The application has been constructed.
func (s *Supervisor) findMistakes() (warnings []string, _ error) {
	for _, u := range s.units {
		if u.Warnings != nil {
			warnings = append(warnings, u.Warnings()...)
		}
	}
	unbuilt, err := s.unbuiltOptionals()
	return slices.Concat(warnings, unbuilt, s.unsupervised()), err
}

// warnOfChecks tells of a CheckReady or CheckAlive that will never be called.
func (s *Supervisor) warnOfChecks(value any, isService bool) {
	t := reflect.TypeOf(value)
	if t == nil {
		return
	}
	withPointer := t
	if t.Kind() != reflect.Pointer {
		withPointer = reflect.PointerTo(t)
	}
	// Constant names let the linker keep leaving out the methods that nothing calls.
	_, hasReady := withPointer.MethodByName("CheckReady")
	_, hasAlive := withPointer.MethodByName("CheckAlive")
	if hasReady {
		s.warnOfCheck(t, "CheckReady", reflect.TypeFor[ReadinessChecker](), isService)
	}
	if hasAlive {
		s.warnOfCheck(t, "CheckAlive", reflect.TypeFor[LivenessChecker](), isService)
	}
}

func (s *Supervisor) warnOfCheck(t reflect.Type, method string, checker reflect.Type, isService bool) {
	var mend string
	switch {
	case t.Implements(checker) && isService:
		return
	case t.Implements(checker):
		mend = "only a service is checked, so give it a Start, Run or Stop"
	case reflect.PointerTo(t).Implements(checker):
		mend = "it is on the pointer, so return a *" + t.String()
	default:
		mend = "it must be a func(context.Context) error"
	}
	warning := fmt.Sprintf("the method %s of %s is never called: %s", method, t, mend)
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slices.Contains(s.warnings, warning) {
		s.warnings = append(s.warnings, warning)
	}
}

// unbuiltOptionals finds fxkit's own types that have a constructor, but were left out because it lacks a dependency.
// For a type of the application's that is what optional means in fx.
func (s *Supervisor) unbuiltOptionals() (warnings []string, _ error) {
	var errs []error
	seen := map[ctor.Key]bool{}
	for _, call := range s.graph.Calls() {
		for _, input := range call.Unbuilt {
			if seen[input.Key] || !isOurs(input.Type) {
				continue
			}
			gaps := s.graph.GapsBehind(call, input.Key)
			if len(gaps) == 0 {
				continue
			}
			seen[input.Key] = true
			text := fmt.Sprintf("%s is provided, but cannot be built: %s", input.Key, gaps[0])
			if fxgraph.Has(input, fxgraph.Intended) {
				errs = append(errs, errors.New(text))
			} else {
				warnings = append(warnings, text+"; the application goes on without it")
			}
		}
	}
	return warnings, errors.Join(errs...)
}

func isOurs(t reflect.Type) bool {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	module := strings.TrimSuffix(reflect.TypeFor[Supervisor]().PkgPath(), "fxregistry/service")
	return strings.HasPrefix(t.PkgPath(), module) && !strings.HasSuffix(t.PkgPath(), "_test")
}

// unsupervised finds the values with a service's Start or Stop that a plain constructor
// provides, unless that or a function which takes them could have seen to their life.
func (s *Supervisor) unsupervised() (warnings []string) {
	managed, otherwise := s.managedCalls(), "If other code calls them, have that constructor take fx.Lifecycle to say so"
	if s.graph.IsPartial() {
		otherwise = "A command runs none of compose's invokes, so give one that appends the hook to app.With"
	}
	supervised := map[reflect.Type]bool{}
	for _, u := range s.units {
		supervised[reflect.TypeOf(u.subject.Value)] = true
	}
	for _, c := range s.graph.Constructors() {
		if c.Location() == "" || managed[c.Call()] || c.Call() == nil && s.graph.IsPartial() {
			continue
		}
		for _, key := range c.Keys() {
			t := c.ValueType(key)
			if !startsOrStops(t) || supervised[t] || c.Takes(t) || managesLife(c) {
				continue
			}
			warnings = append(warnings, fmt.Sprintf("%s: %s has Start or Stop, but it is given to fx.Provide and to no hook, "+
				"so fxkit calls neither; use service.Provide. %s", c.Location(), t, otherwise))
			break
		}
	}
	return warnings
}

// managedCalls returns the calls whose results go to a function that deals in lives, directly or handed on.
func (s *Supervisor) managedCalls() map[*fxgraph.Call]bool {
	managed := map[*fxgraph.Call]bool{}
	runsInputs := map[*fxgraph.Call]bool{}
	for _, u := range s.units {
		runsInputs[u.addedBy] = runsInputs[u.addedBy] || u.RunsInputs
	}
	for _, call := range slices.Backward(s.graph.Calls()) {
		handsOn := managed[call] && (len(call.Provides()) == 0 || slices.ContainsFunc(call.Provides(), func(k ctor.Key) bool { return startsOrStops(k.Type) }))
		if handsOn || runsInputs[call] || call.Takes(reflect.TypeFor[fx.Lifecycle]()) {
			for _, input := range call.Inputs {
				managed[input] = true
			}
		}
	}
	return managed
}

func managesLife(c fxgraph.Constructor) bool {
	return c.Takes(reflect.TypeFor[fx.Lifecycle]()) || c.Takes(reflect.TypeFor[*Supervisor]())
}

func startsOrStops(t reflect.Type) bool {
	return t.Implements(reflect.TypeFor[interface{ Start(context.Context) error }]()) ||
		t.Implements(reflect.TypeFor[interface{ Stop(context.Context) error }]())
}
