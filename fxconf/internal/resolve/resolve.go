// Package resolve turns merged layers into plain values.
//
// Evaluation is lazy and in two steps. head finds out what a node is, without
// looking inside it, and deep does so for everything inside. A lookup needs only
// the heads along its path, so sections may refer to each other and to themselves:
//
//	db { host = "h", url = "$ref:db.host" }
//
// deep(db) calls deep(url), which looks up db.host. That needs head(db), which is
// known to be an object, and deep(host). It does not need deep(db), which is under way.
//
// Each step keeps a [progress] for each node. So a node is evaluated only once, and
// to reach a node whose step is under way is to have found a cycle.
package resolve

import (
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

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
	root := r.Value(r.root, nil)
	if root != nil {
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
