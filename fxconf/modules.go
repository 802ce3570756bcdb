package fxconf

import (
	"errors"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/resolve"
	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

const maxModules = 10_000

// module is one configuration module to load.
type module struct {
	name, id string
	instance *tree.Instance // nil for a plain module
	at       tree.Pos
}

// moduleList works out which modules the root configuration asks for.
type moduleList struct {
	r       *resolve.Resolver
	root    *tree.Node
	modules []module
	// renames gives the collected instances their full ids, in the final configuration too.
	renames *tree.Node
	errs    []error
}

// moduleLayers loads the modules that root asks for, and returns a layer to put above root.
func (l *loader) moduleLayers(root *tree.Node) (layers []layer, renames *tree.Node, _ error) {
	m := moduleList{r: resolve.New(root, l.variables()), root: root}
	m.list("requiredModules")
	if !m.list("modules") {
		m.list("defaultModules")
	}
	for _, name := range l.modules {
		m.modules = append(m.modules, module{name: name})
	}
	if len(m.modules) > maxModules {
		return nil, nil, m.modules[maxModules].at.Errorf("more than %d modules are asked for", maxModules)
	}
	errs := append(m.errs, m.r.Err())
	for _, mod := range m.modules {
		loaded, err := l.loadModule(mod)
		layers, errs = append(layers, loaded...), append(errs, err)
	}
	return layers, m.renames, errors.Join(errs...)
}

func (l *loader) loadModule(mod module) ([]layer, error) {
	docs, err := l.files.first("modules/" + mod.name)
	if err != nil {
		return nil, err
	}
	if len(docs) == 0 {
		return nil, mod.at.Errorf("no module is named %q (a resource like modules/%s.json)%s",
			mod.name, mod.name, spelling.Hint(mod.name, l.files.available("modules")))
	}
	p := l.parser()
	p.instance = mod.instance
	layers, err := p.layers(docs)
	for i := range layers {
		layers[i].root, layers[i].module = fillModuleID(layers[i].root, mod.id), mod.name
		if mod.id != "" {
			layers[i].name += " as " + mod.id
			layers[i].module += " as " + mod.id
		}
	}
	return layers, err
}

var moduleID = spelling.Pattern(`\{MODULE_ID([^}]?)\}`)

func fillModuleID(root *tree.Node, id string) *tree.Node {
	replacement := ""
	if id != "" {
		replacement = strings.ReplaceAll(id, "$", "$$") + "${1}"
	}
	fill := func(text string) string { return moduleID().ReplaceAllString(text, replacement) }
	return tree.Map(root, func(n *tree.Node) {
		n.Text = fill(n.Text)
		if n.Target != nil {
			target := *n.Target
			target.Path = slices.Clone(target.Path)
			for i, key := range target.Path {
				target.Path[i] = fill(key)
			}
			n.Target = &target
		}
	}, func(m *tree.Member) { m.Key = fill(m.Key) })
}

func (m *moduleList) fail(at *tree.Node, key, format string, args ...any) {
	m.errs = append(m.errs, at.Errorf(key+": "+format, args...))
}

// early resolves a list or a name, from what is known before modules are merged.
func (m *moduleList) early(n *tree.Node, key string) *tree.Node {
	switch kind := resolve.KindOf(n); {
	case n == nil:
		return nil
	case kind == tree.ScanRef || kind == tree.ScanSys:
		m.fail(n, key, "modules are chosen before $ref and $sys are resolved; use $env or ${path} in \"modules\"")
		return nil
	case kind == tree.ScanEnv && key != "modules":
		m.fail(n, key, `only "modules" may be chosen by $env`)
		return nil
	case key == "requiredModules" && n.Kind == tree.String:
		return n
	}
	n = m.r.Value(n, tree.Path{key})
	if n.BadCast() {
		m.fail(n, key, "%s is not %s", n.Trace.Via, n.Trace.Want)
	}
	return n
}

// list reads one of the three lists, and reports whether it is set.
func (m *moduleList) list(key string) bool {
	list := m.r.Shape(m.root.Get(key)).AsList()
	if list.Is(tree.String) {
		list = m.early(list, key)
	}
	switch {
	case list.Absent():
		return false
	case list.Kind != tree.Array:
		m.fail(list, key, `must be an array of modules, not %s; from a variable, write "$env:NAME:array"`, list.Kind)
	}
	for _, item := range list.Items {
		entry := m.r.Shape(item)
		switch {
		case entry == nil:
		case entry.Get("collect") != nil:
			m.collect(entry, key)
		case entry.Kind == tree.Object:
			m.instance(entry, key, m.text(entry.Get("id"), key))
		default:
			name := m.text(entry, key)
			if name != "" {
				m.modules = append(m.modules, module{name: name, at: entry.Pos})
			} else if len(m.errs) == 0 && !strings.HasPrefix(entry.Text, "$env:?") {
				m.fail(entry, key, "a module's name is empty or not set")
			}
		}
	}
	return true
}

func (m *moduleList) text(n *tree.Node, key string) string {
	n = m.early(n, key)
	if n.Absent() {
		return ""
	}
	return n.AsText()
}

func (m *moduleList) instance(entry *tree.Node, key, id string) {
	name := m.text(entry.Get("module"), key)
	if name == "" {
		m.fail(entry, key, `an instance needs a "module"`)
		return
	}
	instance := &tree.Instance{Env: entry.Get("env"), RootEnv: m.root.Get("env")}
	m.modules = append(m.modules, module{name: name, id: id, instance: instance, at: entry.Pos})
}

func (m *moduleList) collect(entry *tree.Node, key string) {
	wanted := m.text(entry.Get("key"), key)
	if m.text(entry.Get("collect"), key) != "tree" || wanted == "" || entry.Get("path") == nil {
		m.fail(entry, key, `write {"collect": "tree", "path": ..., "key": ...}`)
		return
	}
	path := tree.ParsePath(m.text(entry.Get("path"), key))
	start := m.root
	for _, step := range path {
		start = m.r.Shape(start.Get(step))
	}
	withPath := m.text(entry.Get("idWithPath"), key) == "true"
	visits := 0
	var walk func(n *tree.Node, path tree.Path)
	walk = func(n *tree.Node, path tree.Path) {
		// Substitutions can make the tree endless; resolving it will say so.
		visits++
		if !n.Is(tree.Object) || len(path) > tree.MaxDepth || visits > tree.MaxValues {
			return
		}
		for _, member := range n.Members {
			value := m.r.Shape(member.Value)
			if member.Key != wanted {
				walk(value, path.Key(member.Key))
				continue
			}
			renamed := m.collected(value, path, withPath)
			if withPath && renamed != nil {
				m.renames = tree.Merge(m.renames, path.Key(wanted).Nest(renamed))
			}
		}
	}
	walk(start, path)
}

// collected adds the instances in n, and returns n with their final ids.
func (m *moduleList) collected(n *tree.Node, path tree.Path, withPath bool) *tree.Node {
	if n.Is(tree.Array) {
		n = n.Clone()
		for i, item := range n.Items {
			item = m.r.Shape(item)
			if item.Is(tree.Object) {
				n.Items[i] = m.collected(item, path, withPath)
			}
		}
		return n
	}
	if !n.Is(tree.Object) {
		return nil
	}
	id := m.text(n.Get("id"), "modules")
	if withPath {
		id = strings.TrimSuffix(strings.Join(path.Key(id), "-"), "-")
		n = n.Clone()
		n.Set("id", tree.Scalar(tree.String, id, n.Pos))
	}
	m.instance(n, "modules", id)
	return n
}
