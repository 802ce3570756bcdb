// Package resolve turns merged layers into plain values.
//
// Evaluation is lazy and in two steps. head finds out what a node is, without
// looking inside it, and deep does so for everything inside. A lookup needs only
// the heads along its path, so sections may refer to each other and to themselves.
package resolve

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

const (
	maxChain  = 2000 // references that wait on one another
	maxErrors = 50
	// maxNesting bounds the recursion, in which a reference takes several steps.
	maxNesting = 10 * maxChain
	// maxWork bounds what is built along the way, which may never reach the result.
	maxWork = 4 * tree.MaxWeight
)

var tooLong = fmt.Sprintf("more than %d references wait on one another", maxChain)

// Variables looks up what references read outside the tree.
type Variables struct {
	Env, Sys func(name string) (string, bool)
	// BuiltIn returns the value of a path that the tree does not have, or nil.
	BuiltIn func(tree.Path) *tree.Node
}

// Resolver resolves one tree. It is not safe for concurrent use.
type Resolver struct {
	// Warnings tells of references that came to nothing.
	Warnings []string
	// Uses lists the variables that were looked up.
	Uses []Use
	// Targets lists the paths that were looked up.
	Targets []tree.Path
	// Nullified holds, by path, a required reference that was not set in an object which _nullify has removed.
	Nullified map[string]string

	root *tree.Node
	vars Variables

	heads     map[*tree.Node]*progress
	deeps     map[*tree.Node]*progress
	variables map[string]*tree.Node

	at      tree.Path // of the value being resolved, for messages
	trail   []string  // the paths being looked up, for spelling out a cycle
	chain   int       // lookups that are under way
	nesting int       // calls of enter that have not left
	work    int
	errs    []error
	halted  bool
}

type progress struct {
	done  bool
	value result
	trail int // the length of the trail when work began
	// onLower is set once a Delayed node has moved on from its upper side.
	onLower bool
}

// result is a resolved value. A nil node is undefined: its key or slot is dropped.
type result struct {
	node          *tree.Node
	weight, depth int
}

// New prepares to resolve root.
func New(root *tree.Node, vars Variables) *Resolver {
	r := &Resolver{vars: vars}
	r.reset(root)
	// These paths keep their ${...}. The list itself is read without any.
	for _, list := range r.literalPaths() {
		root = tree.Rewrite(root, list, func(n *tree.Node) *tree.Node { return tree.Literal(n, tree.ScanPlaceholders) })
	}
	r.reset(root)
	return r
}

func (r *Resolver) reset(root *tree.Node) {
	*r = Resolver{
		root: root, vars: r.vars, Nullified: map[string]string{},
		heads: map[*tree.Node]*progress{}, deeps: map[*tree.Node]*progress{}, variables: map[string]*tree.Node{},
	}
}

func (r *Resolver) literalPaths() []tree.Path {
	labels := r.Value(r.root.Get("_ignoreSpringRefPaths"), nil)
	if labels == nil {
		return nil
	}
	var paths []tree.Path
	for list := range labels.Children {
		for path := range list.Children {
			paths = append(paths, strings.Split(path.Text, "."))
		}
	}
	return paths
}

// Root resolves the whole tree.
func (r *Resolver) Root() *tree.Node {
	if root := r.Value(r.root, nil); root != nil {
		return root
	}
	return tree.New(tree.Object, r.root.Pos)
}

// Value resolves a node that stands at the given path. The result is nil if it is undefined.
func (r *Resolver) Value(n *tree.Node, at tree.Path) *tree.Node {
	if n == nil {
		return nil
	}
	r.at = slices.Clone(at)
	return r.deep(n).node
}

// At resolves only what stands at a path.
func (r *Resolver) At(path tree.Path) *tree.Node {
	n, _ := r.find(path, true)
	return r.Value(n, path)
}

// Shape resolves HOCON substitutions far enough to tell n's kind. It leaves
// references in strings, and whatever is inside n, as they are.
func (r *Resolver) Shape(n *tree.Node) *tree.Node {
	if n == nil || !n.Pending() {
		return n
	}
	return r.head(n)
}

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

// spend accounts for work about to be done, and reports whether it may be.
func (r *Resolver) spend(n *tree.Node, weight int) bool {
	r.work += weight
	if r.work > maxWork || weight > tree.MaxWeight {
		r.halt(n, tree.TooHeavy)
	}
	return !r.halted
}

// enter bounds the recursion. When it returns true, leave must follow.
func (r *Resolver) enter(n *tree.Node) bool {
	if r.nesting == maxNesting {
		r.halt(n, tooLong)
	}
	if !r.spend(n, tree.ValueWeight*(1+len(n.Members)+len(n.Items))) {
		return false
	}
	r.nesting++
	return true
}

func (r *Resolver) leave() { r.nesting-- }

func (r *Resolver) cycle(n *tree.Node, busy *progress) *tree.Node {
	steps := r.trail[min(busy.trail, len(r.trail)):]
	if len(steps) == 0 {
		return r.fail(n, "the value refers to itself")
	}
	return r.fail(n, "references form a cycle: %s -> %s", steps[len(steps)-1], strings.Join(steps, " -> "))
}

func settled(n *tree.Node) bool { return n.Kind <= tree.String && n.Scan == 0 }

// head evaluates n as far as its kind. The result is nil if n is undefined.
func (r *Resolver) head(n *tree.Node) *tree.Node {
	if n.Scan == 0 && !n.Pending() {
		return n
	}
	if p := r.heads[n]; p != nil {
		if !p.done {
			return r.cycle(n, p)
		}
		return p.value.node
	}
	if !r.enter(n) {
		return nil
	}
	defer r.leave()
	p := &progress{trail: len(r.trail)}
	r.heads[n] = p
	switch n.Kind {
	case tree.Subst:
		p.value.node = r.substitute(n)
	case tree.Concat:
		p.value.node = r.concat(n)
	case tree.Delayed:
		p.value.node = r.delayed(n, p)
	case tree.Object:
		p.value.node = r.expandKeys(n)
	default:
		p.value.node = r.text(n)
	}
	p.done = true
	return p.value.node
}

// deep resolves n and everything in it. What needs no change is shared, not copied.
func (r *Resolver) deep(n *tree.Node) result {
	if settled(n) {
		return result{node: n, weight: tree.ValueWeight + len(n.Text)}
	}
	if p := r.deeps[n]; p != nil {
		if !p.done {
			return result{node: r.cycle(n, p)}
		}
		return p.value
	}
	if !r.enter(n) {
		return result{}
	}
	defer r.leave()
	p := &progress{trail: len(r.trail)}
	r.deeps[n] = p
	switch h := r.head(n); {
	case h == nil:
	case h.Kind != tree.Array && h.Kind != tree.Object:
		p.value = result{node: h, weight: tree.ValueWeight + len(h.Text)}
	case n.Kind == tree.Subst:
		r.trail = append(r.trail, n.Target.Path.String())
		p.value = r.contents(h, false)
		r.trail = r.trail[:len(r.trail)-1]
	default:
		p.value = r.contents(h, n == r.root)
	}
	switch {
	case p.value.weight > tree.MaxWeight:
		r.halt(n, tree.TooHeavy)
	case p.value.depth > tree.MaxDepth:
		r.halt(n, tree.TooDeep)
	}
	p.done = true
	return p.value
}

// contents resolves what an array or an object holds.
func (r *Resolver) contents(n *tree.Node, isRoot bool) result {
	out := result{node: n, weight: tree.ValueWeight}
	dropped := false
	visit := func(key string, child *tree.Node) (*tree.Node, bool) {
		r.at = append(r.at, key)
		got := r.deep(child)
		r.at = r.at[:len(r.at)-1]
		out.weight += got.weight + len(key)
		out.depth = max(out.depth, got.depth+1)
		dropped = dropped || got.node == nil
		if got.node != child && out.node == n {
			out.node = n.Copy()
			out.node.Items, out.node.Members = slices.Clone(n.Items), slices.Clone(n.Members)
		}
		return got.node, got.node != child
	}
	for i, item := range n.Items {
		key := ""
		if !settled(item) {
			key = tree.ItemKey(i)
		}
		if value, changed := visit(key, item); changed {
			out.node.Items[i] = value
		}
	}
	for i, m := range n.Members {
		if value, changed := visit(m.Key, m.Value); changed {
			out.node.Members[i].Value = value
		}
	}
	if dropped {
		out.node.Items = slices.DeleteFunc(out.node.Items, func(n *tree.Node) bool { return n == nil })
		out.node.Members = slices.DeleteFunc(out.node.Members, func(m tree.Member) bool { return m.Value == nil })
		out.node = out.node.Clone() // renews the index
	}
	if !isRoot {
		out.node = r.nullify(out.node)
	}
	return out
}

// nullify drops an object that asks for it and holds only nulls.
func (r *Resolver) nullify(n *tree.Node) *tree.Node {
	flag := n.Get("_nullify")
	if flag == nil {
		return n
	}
	if flag.Kind != tree.Bool && flag.Kind != tree.Null {
		return r.fail(flag, "_nullify must be true or false, not %s", flag.Kind)
	}
	n = n.Without("_nullify")
	if flag.Text != "true" || slices.ContainsFunc(n.Members, func(m tree.Member) bool { return !m.Value.Absent() }) {
		return n
	}
	for _, m := range n.Members {
		r.noteNullified(m.Value.Unresolved())
	}
	return nil
}

func (r *Resolver) noteNullified(reference string) {
	if reference != "" {
		r.Nullified[r.at.String()] = reference
	}
}

// find returns the unevaluated node at a path. Only HOCON and the API look
// through references; to a $ref or a placeholder they are plain strings.
func (r *Resolver) find(path tree.Path, throughReferences bool) (n *tree.Node, cycle *progress) {
	n = r.root
	for _, key := range path {
		if n.Kind == tree.String && !throughReferences {
			return nil, nil
		}
		n, cycle = r.peek(n)
		if cycle != nil {
			return nil, cycle
		}
		n = n.Get(key)
		if n == nil {
			return nil, nil
		}
	}
	return n, nil
}

// peek is head for a lookup. Where a lookup comes back to the key that is being
// defined, it sees the key's earlier value: HOCON's self-reference.
func (r *Resolver) peek(n *tree.Node) (_ *tree.Node, cycle *progress) {
	p := r.heads[n]
	switch {
	case p == nil || p.done:
		return r.head(n), nil
	case n.Kind == tree.Object: // its keys are being expanded
		return n, nil
	case n.Kind != tree.Delayed:
		return nil, p
	}
	var upper *tree.Node
	if !p.onLower && n.Items[1].Kind == tree.Delayed {
		upper, _ = r.peek(n.Items[1])
		if upper != nil && upper.Kind != tree.Object {
			return upper, nil
		}
	}
	lower, cycle := r.peek(n.Items[0])
	if upper == nil {
		return lower, cycle
	}
	return tree.Merge(lower, upper), nil
}

// visit runs look with path on the trail, and as the place that messages name.
func (r *Resolver) visit(from *tree.Node, path tree.Path, look func()) {
	at := r.at
	r.Targets = append(r.Targets, path)
	r.at, r.trail = slices.Clip(path), append(r.trail, path.String())
	r.chain++
	if r.chain > maxChain {
		r.halt(from, tooLong)
	}
	look()
	r.chain--
	r.at, r.trail = at, r.trail[:len(r.trail)-1]
}

// lookup returns the resolved value that a $ref or a placeholder in from points at.
func (r *Resolver) lookup(from *tree.Node, path tree.Path) (found *tree.Node) {
	at := r.at
	r.visit(from, path, func() {
		n, cycle := r.find(path, false)
		if p := r.deeps[n]; p != nil && !p.done {
			cycle = p
		} else if p := r.heads[n]; p != nil && !p.done {
			cycle = p
		}
		switch {
		case cycle != nil:
			r.at = at
			found = r.cycle(from, cycle)
		case n != nil:
			found = r.deep(n).node
		default:
			found = r.vars.BuiltIn(path)
		}
	})
	return found
}

// derive returns value as what the reference in n gave.
func derive(n, value *tree.Node, trace tree.Trace) *tree.Node {
	out := value.Copy()
	out.Pos, out.Trace, out.Sealed = n.Pos, inherit(trace), false
	return out
}

// inherit marks a trace as unresolved if anything that went into it is.
func inherit(trace tree.Trace) *tree.Trace {
	for _, source := range trace.From {
		trace.Unresolved = cmp.Or(trace.Unresolved, source.Unresolved())
	}
	return &trace
}

// copyOf is derive for a value that is taken as it is. A failed cast stays one.
func copyOf(n, value *tree.Node, via string) *tree.Node {
	if value.BadCast() {
		return derive(n, value, *value.Trace)
	}
	return derive(n, value, tree.Trace{Via: via, From: []*tree.Node{value}, Copy: true})
}
