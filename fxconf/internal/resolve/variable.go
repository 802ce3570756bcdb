package resolve

import "github.com/fxkit/fxkit/fxconf/internal/tree"

// scope is one of the two families of variables.
type scope struct {
	key   string // of its map in the configuration
	sigil string // put before a name in messages
}

var (
	envScope = scope{key: "env", sigil: "$"}
	sysScope = scope{key: "sys", sigil: "-D "}
)

// State is what became of a variable.
type State string

// The states.
const (
	Set       State = "set"
	Mapped    State = "set in the configuration"
	Defaulted State = "unset, has a default"
	Optional  State = "unset, optional"
	Missing   State = "MISSING"
	Invalid   State = "INVALID"
)

// Use is one lookup of a variable.
type Use struct {
	Name     string
	Property bool // a -D property, not an environment variable
	State    State
	At       tree.Pos
}

func (r *Resolver) use(n *tree.Node, s scope, name string, value *tree.Node, hasDefault, optional bool) {
	state := Missing
	switch {
	case value != nil && len(value.Trace.From) > 0:
		state = Mapped
	case value != nil:
		state = Set
	case hasDefault:
		state = Defaulted
	case optional:
		state = Optional
	}
	r.Uses = append(r.Uses, Use{Name: name, Property: s == sysScope, State: state, At: n.Pos})
}

// process returns a real variable's text, or nil. Every use gets the same node,
// so that a variable found to be secret in one place is masked in all.
func (r *Resolver) process(s scope, name string) *tree.Node {
	if n := r.variables[s.sigil+name]; n != nil {
		return n
	}
	read := r.vars.Env
	if s == sysScope {
		read = r.vars.Sys
	}
	text, ok := read(name)
	if !ok {
		return nil
	}
	n := tree.Scalar(tree.String, text, tree.Pos{Source: &tree.Source{Name: s.sigil + name}})
	n.Trace = &tree.Trace{Variable: name}
	r.variables[s.sigil+name] = n
	return n
}

// variable returns a variable's text for the reference in n, or nil. The maps of
// src, a module instance or an inline store, take part if it is given.
func (r *Resolver) variable(n *tree.Node, s scope, name string, src *tree.Source) *tree.Node {
	if src == nil || s != envScope {
		src = &tree.Source{}
	}
	var shared *tree.Node
	if src.Instance != nil {
		value := r.mapped(n, src.Instance.Env, s, name)
		if value != nil {
			return value
		}
		shared = src.Instance.RootEnv
	} else {
		shared = r.root.Get(s.key)
	}
	if value := r.process(s, name); value != nil {
		return value
	}
	value := r.mapped(n, shared, s, name)
	if value != nil {
		return value
	}
	return r.mapped(n, src.Env, s, name)
}

func (r *Resolver) mapped(n, variables *tree.Node, s scope, name string) (value *tree.Node) {
	if variables == nil {
		return nil
	}
	variables, _ = r.peek(variables)
	entry := variables.Get(name)
	if entry == nil || entry == n { // "env": {"A": "$env:A:string:x"} reads the process
		return nil
	}
	r.visit(n, tree.Path{s.key, name}, func() { value = r.deep(entry).node })
	if value.Absent() {
		return nil
	}
	out := tree.Scalar(tree.String, value.AsText(), value.Pos)
	out.Trace = inherit(tree.Trace{Variable: name, From: []*tree.Node{value}, Copy: true})
	return out
}
