package resolve

import (
	"errors"
	"fmt"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// Err returns all that has gone wrong so far.
func (r *Resolver) Err() error { return errors.Join(r.errs...) }

func (r *Resolver) describe(n *tree.Node, format string, args ...any) error {
	if len(r.at) == 0 {
		return n.Errorf(format, args...)
	}
	return n.Errorf("%s: %s", r.at, fmt.Sprintf(format, args...))
}

// fail records an error and returns a null, so that the rest is still checked.
func (r *Resolver) fail(n *tree.Node, format string, args ...any) *tree.Node {
	if !r.halted {
		r.errs = append(r.errs, r.describe(n, format, args...))
		r.halted = len(r.errs) == maxErrors
	}
	return tree.New(tree.Null, n.Pos)
}

func (r *Resolver) halt(n *tree.Node, reason string) {
	r.fail(n, "%s", reason)
	r.halted = true
}

func (r *Resolver) warn(n *tree.Node, format string, args ...any) {
	switch {
	case len(r.Warnings) < tree.MaxWarnings:
		r.Warnings = append(r.Warnings, r.describe(n, format, args...).Error())
	case len(r.Warnings) == tree.MaxWarnings:
		r.Warnings = append(r.Warnings, "there are more warnings about references; mend these to see them")
	}
}

// cycle reports that n has reached a step that is under way, and names the lookups that led there.
func (r *Resolver) cycle(n *tree.Node, busy *progress) *tree.Node {
	steps := r.trail[min(busy.trail, len(r.trail)):]
	if len(steps) == 0 {
		return r.fail(n, "the value refers to itself")
	}
	return r.fail(n, "references form a cycle: %s -> %s", steps[len(steps)-1], strings.Join(steps, " -> "))
}
