package shape

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"unicode"
)

// member is a property of a struct in JSON.
type member struct {
	name string
	// alias is another name that a request may use, or "".
	alias string
	// path leads through embedded structs to its field, which is the last.
	path   []*Field
	tagged bool
	// quoted is set for a scalar that travels inside a string.
	quoted bool
	// outside is set if a request's JSON must not set it. It still hides others of its name.
	outside bool
}

func (m *member) field() *Field { return m.path[len(m.path)-1] }

func (m *member) behindPointer() bool {
	return slices.ContainsFunc(m.path[:len(m.path)-1], func(f *Field) bool { return f.Plan.Kind == Pointer })
}

func (f *Field) hasOption(option string) bool {
	return slices.Contains(strings.Split(f.Tag.Get("json"), ",")[1:], option)
}

// planMembers follows encoding/json: among the fields of one JSON name, the shallowest wins, or else the only
// tagged one of the shallowest. If that leaves several, none does.
func (t *Type) planMembers(request bool) {
	if t.Kind != Struct {
		return
	}
	sameName := map[string][]*member{}
	t.hidden = map[*Field]bool{}
	for _, m := range t.candidates(request) {
		t.hidden[m.field()] = !m.outside && m.field().Source == "" && !m.field().IsBody && !m.field().Plan.HasOutside()
		if others := sameName[m.name]; len(others) == 0 || len(others[0].path) == len(m.path) {
			sameName[m.name] = append(others, m)
		}
	}
	t.byName = map[string]*member{}
	for name, all := range sameName {
		if len(all) > 1 {
			all = slices.DeleteFunc(all, func(m *member) bool { return !m.tagged })
		}
		if len(all) == 1 {
			t.byName[name] = all[0]
			delete(t.hidden, all[0].field())
			t.members = append(t.members, all[0])
		}
	}
	for _, m := range t.members {
		if m.alias != "" && t.byName[m.alias] == nil {
			t.byName[m.alias] = m
		}
	}
	slices.SortFunc(t.members, func(a, b *member) int {
		return slices.CompareFunc(a.path, b.path, func(a, b *Field) int { return a.Index[0] - b.Index[0] })
	})
}

// candidates lists the fields level by level. A struct that one level embeds twice has each field listed twice.
func (t *Type) candidates(request bool) (all []*member) {
	type embedding struct {
		*Type
		path []*Field
	}
	visited := map[*Type]bool{}
	for level := []embedding{{t, nil}}; len(level) > 0; {
		var next []embedding
		for i, e := range level {
			if visited[e.Type] {
				continue
			}
			visited[e.Type] = true
			twice := slices.ContainsFunc(level[i+1:], func(other embedding) bool { return other.Type == e.Type })
			for _, f := range e.Fields {
				m, flat := newMember(append(slices.Clip(e.path), f), request)
				switch {
				case m == nil:
				case flat:
					next = append(next, embedding{f.Plan.Inner(), m.path})
				case twice:
					all = append(all, m, m)
				default:
					all = append(all, m)
				}
			}
		}
		level = next
	}
	return all
}

// newMember returns nil for a field that JSON does not see. In a request, a form's field goes by its name there too.
func newMember(path []*Field, request bool) (_ *member, flat bool) {
	f := path[len(path)-1]
	value := f.Plan
	if value.Kind == Pointer && f.Type.Name() == "" {
		value = value.Elem
	}
	if f.Tag.Get("json") == "-" || !f.IsExported() && value.Kind != Struct {
		return nil, false
	}
	m := &member{name: f.jsonName(), path: path}
	if strings.ContainsFunc(m.name, notInName) {
		m.name = ""
	}
	if request && f.Source == Form && m.name == "" {
		m.name, m.alias = f.Key, f.Name
	} else if request && f.Source == Form {
		m.alias = f.Key
	}
	m.tagged = m.name != ""
	m.name = cmp.Or(m.name, f.Name)
	m.quoted = f.hasOption("string") && value.Kind >= Bool && value.Kind <= Float
	m.outside = request && (slices.ContainsFunc(path, (*Field).IsOutside) || f.Plan.IsAllOutside())
	return m, f.Anonymous && !m.tagged && value.Kind == Struct
}

func notInName(r rune) bool {
	return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("!#$%&()*+-./:;<=>?@[]^_{|}~ ", r)
}

// IsAllOutside reports whether the type is a struct that only groups fields from outside the body.
func (t *Type) IsAllOutside() bool { return t.isAllOutside(nil) }

func (t *Type) isAllOutside(outer []*Type) bool {
	t = t.Inner()
	if t.Kind != Struct || !t.HasOutside() || t.decodesItself || slices.Contains(outer, t) {
		return false
	}
	return !slices.ContainsFunc(t.Fields, func(f *Field) bool {
		return !f.IsOutside() && f.Tag.Get("json") != "-" && !f.Plan.isAllOutside(append(outer, t))
	})
}

// find matches as encoding/json does: exactly, or else in any letter case.
func (t *Type) find(name []byte) *member {
	if m := t.byName[string(name)]; m != nil {
		return m
	}
	for _, m := range t.members {
		if strings.EqualFold(m.name, string(name)) {
			return m
		}
	}
	for _, m := range t.members {
		if m.alias != "" && strings.EqualFold(m.alias, string(name)) {
			return m
		}
	}
	return nil
}

// CheckJSON refuses a type that holds what JSON cannot.
func (t *Type) CheckJSON() error { return t.checkJSON(map[*Type]bool{}) }

func (t *Type) checkJSON(seen map[*Type]bool) error {
	if seen[t] || t.decodesItself || t.Kind != Optional && EncodesItself(t.Go) {
		return nil
	}
	seen[t] = true
	if t.Kind == Unsupported || t.Kind == Map && !isKey(t.Key) {
		return fmt.Errorf("JSON cannot hold a %s; leave it out with json:\"-\"", t.Go)
	}
	if t.Elem != nil {
		return t.Elem.checkJSON(seen)
	}
	for _, m := range t.members {
		if err := m.field().Plan.checkJSON(seen); err != nil && !m.outside {
			return err
		}
	}
	return nil
}

func isKey(t *Type) bool {
	switch {
	case t.Kind == String, t.Kind == Int, t.Kind == Uint:
		return true
	case t.decodesItself, EncodesItself(t.Go):
		return true
	case t.Go.Kind() == reflect.Pointer && EncodesItself(t.Go.Elem()):
		return true
	}
	return t.Kind == Any && t.Go.NumMethod() > 0
}
