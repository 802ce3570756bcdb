// Package mask decides which values of a resolved tree are secret, and hides them.
package mask

import (
	"cmp"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// Hidden stands in for a secret.
const Hidden = "***"

// Mask knows the secrets of one tree. It is not safe for concurrent use.
type Mask struct {
	root    *tree.Node
	marked  map[*tree.Node]bool
	derived map[*tree.Node]bool
}

// New finds the secrets in root: what stands at the given paths, under a key
// that looks like a secret's, or in a secret store, and all that is made of those.
func New(root *tree.Node, paths []tree.Path) *Mask {
	m := &Mask{root: root, marked: map[*tree.Node]bool{}, derived: map[*tree.Node]bool{}}
	for _, path := range paths {
		m.mark(path.Locate(root))
	}
	m.markNamed(root)
	return m
}

// Paths lists the leaves of a _mask object.
func Paths(n *tree.Node, at tree.Path) []tree.Path {
	if n == nil {
		return nil
	}
	if n.Kind != tree.Object {
		return []tree.Path{at}
	}
	var paths []tree.Path
	for _, member := range n.Members {
		paths = append(paths, Paths(member.Value, at.Key(member.Key))...)
	}
	return paths
}

func (m *Mask) markNamed(n *tree.Node) {
	if n == nil {
		return
	}
	for _, item := range n.Items {
		m.markNamed(item)
	}
	for _, member := range n.Members {
		if secretKey(member.Key, member.Value) {
			m.mark(member.Value)
		} else {
			m.markNamed(member.Value)
		}
	}
}

// mark makes a value secret, and so the value that it is a plain copy of.
func (m *Mask) mark(n *tree.Node) {
	if n == nil || m.marked[n] {
		return
	}
	m.marked[n] = true
	for child := range n.Children {
		m.mark(child)
	}
	// A copied array or object shares its contents with the original; one cast from text does not.
	if n.Trace != nil && n.Trace.Copy && n.Trace.From[0].Kind <= tree.String {
		m.mark(n.Trace.From[0])
	}
}

// Hides reports whether n, or anything in it, is secret.
func (m *Mask) Hides(n *tree.Node) bool {
	if n == nil {
		return false
	}
	fromSecretStore := n.Kind <= tree.String && n.Source != nil && n.Source.Secret
	if m.marked[n] || fromSecretStore {
		return true
	}
	if n.Trace == nil && n.Kind <= tree.String {
		return false
	}
	hidden, known := m.derived[n]
	if !known {
		hidden = m.madeOfSecret(n)
		m.derived[n] = hidden
	}
	return hidden
}

func (m *Mask) madeOfSecret(n *tree.Node) bool {
	for child := range n.Children {
		if m.Hides(child) {
			return true
		}
	}
	if n.Trace == nil || n.Kind > tree.String {
		return false
	}
	if n.Trace.Variable != "" && secretKey(n.Trace.Variable, n) {
		return true
	}
	return slices.ContainsFunc(n.Trace.From, func(from *tree.Node) bool {
		// A URL that is recast may no longer look like one.
		return m.Hides(from) || from.Kind == tree.String && URLs(from.Text) != from.Text && URLs(n.Text) == n.Text
	})
}

// Apply returns a copy of n with its secrets hidden, or all of it if secret is set.
// n may be an unresolved or overridden value that stands where the tree has resolved.
func (m *Mask) Apply(n, resolved *tree.Node, secret bool) *tree.Node {
	if n == nil {
		return nil
	}
	otherKind := resolved != nil && resolved.Kind != n.Kind && n.Kind != tree.Delayed
	if m.marked[resolved] || otherKind && m.Hides(resolved) {
		secret = true
	}
	switch n.Kind {
	case tree.Null, tree.Subst:
		return n
	case tree.Bool, tree.Number, tree.String:
		if !n.Blank && (secret || m.Hides(n) || m.Hides(resolved) || secretDefault(n)) {
			return tree.Scalar(tree.String, Hidden, n.Pos)
		}
		out := n.Copy()
		out.Text = URLs(n.Text)
		return out
	default:
	}
	out := n.Clone()
	for i, item := range out.Items {
		counterpart := resolved
		if n.Kind == tree.Array {
			counterpart = tree.Path{}.Item(i).Locate(resolved)
			// An array that was overridden need not line up with the one that won.
			secret = secret || n != resolved && m.Hides(resolved) && counterpart == nil
		}
		out.Items[i] = m.Apply(item, counterpart, secret)
	}
	for i, member := range out.Members {
		out.Members[i].Value = m.Apply(member.Value, resolved.Get(member.Key), secret || secretKey(member.Key, member.Value))
	}
	return out
}

// Shorter secrets would match all over an ordinary sentence.
const minScrubbed = 4

// Scrubber returns a function that hides the tree's secrets in text that other code wrote. It is safe for concurrent use.
func (m *Mask) Scrubber() func(string) string {
	var secrets []string
	var collect func(n *tree.Node)
	collect = func(n *tree.Node) {
		if n.Kind <= tree.String && len(n.Text) >= minScrubbed && m.Hides(n) {
			secrets = append(secrets, n.Text)
		}
		if len(n.Spelling) >= minScrubbed && m.Hides(n) {
			secrets = append(secrets, n.Spelling)
		}
		secrets = append(secrets, passwordsIn(n.Text)...)
		for child := range n.Children {
			collect(child)
		}
	}
	if m.root != nil {
		collect(m.root)
	}
	slices.SortFunc(secrets, func(a, b string) int { return cmp.Compare(len(b), len(a)) })
	var pairs []string
	for _, secret := range secrets {
		pairs = append(pairs, secret, Hidden)
	}
	replacer := strings.NewReplacer(pairs...)
	return func(text string) string { return URLs(replacer.Replace(text)) }
}
