package resolve

import (
	"cmp"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// reference is a string of the form $kind:[?]name[:type[:default]].
type reference struct {
	kind                          tree.Scan
	name, cast, fallback          string
	optional, hasCast, hasDefault bool
}

// KindOf tells which kind of reference a string is, or 0 for plain text.
func KindOf(n *tree.Node) tree.Scan {
	if !n.Is(tree.String) {
		return 0
	}
	return parseReference(n.Text).kind & n.Scan
}

func parseReference(text string) (ref reference) {
	prefix, rest, _ := strings.Cut(text, ":")
	switch prefix {
	case "$ref":
		ref.kind = tree.ScanRef
	case "$env":
		ref.kind = tree.ScanEnv
	case "$sys":
		ref.kind = tree.ScanSys
	default:
		return ref
	}
	rest, ref.optional = strings.CutPrefix(rest, "?")
	ref.name, rest, ref.hasCast = cutField(rest)
	if ref.name == "" {
		return reference{}
	}
	ref.cast, rest, ref.hasDefault = cutField(rest)
	ref.fallback = strings.ReplaceAll(rest, `\:`, ":")
	return ref
}

// cutField cuts at the first colon that is not escaped.
func cutField(text string) (field, rest string, found bool) {
	field = text
	for i := range len(text) {
		if text[i] == ':' && (i == 0 || text[i-1] != '\\') {
			field, rest = text[:i], text[i+1:]
			found = true
			break
		}
	}
	return strings.ReplaceAll(field, `\:`, ":"), rest, found
}

// text evaluates a string: its placeholders, then the reference that it may be.
func (r *Resolver) text(n *tree.Node) *tree.Node {
	e := expansion{text: []byte(n.Text)}
	if n.Scan&tree.ScanPlaceholders != 0 && strings.Contains(n.Text, "${") {
		e = r.expand(n, n.Text)
	}
	out := n.Copy()
	out.Text, out.Scan = string(e.text), 0
	if len(e.from) > 0 || e.unresolved != "" {
		out.Trace = inherit(tree.Trace{Via: "placeholders", From: e.from, Unresolved: e.unresolved})
	}
	ref := parseReference(out.Text)
	if ref.kind == 0 {
		r.warnOfNearMiss(n)
	}
	if ref.kind&n.Scan == 0 || e.looksUp {
		return out
	}
	var value *tree.Node
	if ref.kind == tree.ScanRef {
		value = r.configReference(n, ref)
	} else {
		value = r.variableReference(n, ref)
	}
	if value != nil && value.Trace != nil && out.Trace != nil {
		// What went into the reference's text went into its value too.
		value = value.Copy()
		trace := *value.Trace
		trace.From = append(trace.From[:len(trace.From):len(trace.From)], e.from...)
		trace.Unresolved = cmp.Or(trace.Unresolved, out.Unresolved())
		value.Trace = &trace
	}
	return value
}

func (r *Resolver) configReference(n *tree.Node, ref reference) *tree.Node {
	path, via := tree.ParsePath(ref.name), "$ref:"+ref.name
	target := r.lookup(n, path)
	if !ref.hasCast {
		if target != nil {
			return copyOf(n, target, via)
		}
		raw, _ := r.find(path, false)
		if raw.Is(tree.Object) {
			r.noteNullified(r.Nullified[path.String()])
			return nil // _nullify took the target, and takes its copy
		}
	}
	if !target.Absent() {
		value := r.cast(n, target, ref.cast, via, 0)
		if !value.BadCast() || !ref.hasDefault {
			return value
		}
	}
	switch {
	case ref.hasDefault:
		return r.fallback(n, ref, ref.fallback, via, tree.ScanReferences)
	case target.BadCast():
		return copyOf(n, target, via)
	}
	return r.unresolved(n, ref, via)
}

var templateVariable = spelling.Pattern(`\{[\pL\pN_.-]+\}`)

func (r *Resolver) variableReference(n *tree.Node, ref reference) *tree.Node {
	// What a $sys gives may be an $env, but nothing is looked up after an $env.
	s, later := envScope, tree.Scan(0)
	if ref.kind == tree.ScanSys {
		s, later = sysScope, tree.ScanEnv
	}
	if !ref.hasCast {
		ref.cast = "string"
	}
	var from []*tree.Node
	var names []string
	missing := false
	read := func(name string) string {
		value := r.variable(n, s, name, n.Source)
		r.use(n, s, name, value, ref.hasDefault, ref.optional)
		names = append(names, s.sigil+name)
		if value == nil {
			missing = true
			return ref.fallback
		}
		from = append(from, value)
		if !r.chargeWork(n, len(value.Text)) {
			return ""
		}
		return value.Text
	}
	template := strings.Contains(ref.name, "{") && templateVariable().MatchString(ref.name)
	var text string
	if template {
		text = templateVariable().ReplaceAllStringFunc(ref.name, func(v string) string { return read(v[1 : len(v)-1]) })
	} else {
		text = read(ref.name)
	}
	via := strings.Join(names, " and ")
	switch {
	case missing && !ref.hasDefault:
		return r.unresolved(n, ref, via)
	case len(from) == 0:
		return r.fallback(n, ref, text, via, later)
	}
	source := from[0]
	if template {
		source = derive(n, tree.Scalar(tree.String, text, n.Pos), tree.Trace{Via: via, From: from})
	}
	value := r.cast(n, source, ref.cast, via, later)
	if value.BadCast() {
		r.Uses[len(r.Uses)-1].State = Invalid
	}
	return value
}

func (r *Resolver) fallback(n *tree.Node, ref reference, text, via string, later tree.Scan) *tree.Node {
	return r.cast(n, defaultNode(ref.name, text, n.Pos), ref.cast, "the default of "+via, later)
}

// defaultNode returns the node of a default. It is masked if the name that it is the default of looks secret.
func defaultNode(name, text string, at tree.Pos) *tree.Node {
	n := tree.Scalar(tree.String, text, at)
	n.Trace = &tree.Trace{Variable: name}
	return n
}

func (r *Resolver) unresolved(n *tree.Node, ref reference, via string) *tree.Node {
	if ref.hasCast && !slices.Contains(castTypes(), ref.cast) { // as in $env:PORT:8080; the cast says so
		return r.cast(n, defaultNode(ref.name, "", n.Pos), ref.cast, via, 0)
	}
	trace := tree.Trace{Via: via}
	if !ref.optional {
		trace.Unresolved = via
		r.warn(n, "%s is not set, so the value is null; give it a default, or put ? before the name if it is optional", via)
	}
	return derive(n, tree.New(tree.Null, n.Pos), trace)
}
