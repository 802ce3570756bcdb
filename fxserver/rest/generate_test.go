package rest_test

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"strings"
	"time"

	"github.com/fxkit/fxkit/fxserver/rest"
)

// sample is a type that has been made up, with a way to make up JSON for it.
type sample struct {
	typ reflect.Type
	// rules is a validate tag, and preset a default tag or "".
	rules, preset string
	value         func() any
	isScalar      bool
}

type generator struct {
	*rand.Rand
	// plain leaves out all that encoding/json does not know: rules and defaults.
	plain bool
}

func oneOf[T any](g generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func joinRules(rules ...string) string {
	return strings.Join(strings.FieldsFunc(strings.Join(rules, ","), func(r rune) bool { return r == ',' }), ",")
}

// rulesFrom picks an omit or required, and up to two others.
func (g generator) rulesFrom(own ...string) string {
	if g.plain {
		return ""
	}
	own = append(own, make([]string, len(own))...)
	return joinRules(oneOf(g, "", "", "", "required", "omitempty", "omitempty", "omitnil", "omitzero"), oneOf(g, own...), oneOf(g, "", oneOf(g, own...)))
}

func (g generator) scalar() sample {
	numbers := []any{0, 1, 2, 3, 3, 5, -1, 200, 300, 1.5}
	bounds := []string{"min=1", "max=5", "gt=0", "lt=3", "gte=2", "lte=200", "ne=3", "eq=3", "max=0|min=3"}
	kind := func(zero any, preset string, values []any, rules ...string) sample {
		s := sample{typ: reflect.TypeOf(zero), rules: g.rulesFrom(rules...), value: func() any { return oneOf(g, values...) }, isScalar: true}
		if !g.plain && g.IntN(4) == 0 {
			s.preset = preset
		}
		return s
	}
	switch g.IntN(7) {
	case 0:
		return kind(false, "true", []any{true, true, false}, "eq=true", "ne=true")
	case 1:
		return kind(int8(0), "3", numbers, append(bounds, "oneof=1 3")...)
	case 2:
		return kind(uint8(0), "2", numbers, append(bounds, "oneof=0 3")...)
	case 3:
		return kind(0.0, "1.5", numbers, bounds...)
	case 4:
		return kind(time.Duration(0), "3ns", numbers, "min=2ns", "max=5ns")
	}
	return kind("", "ab", []any{"", "a", "ab", "ab", "abc", "éé", "12", "a b"},
		"min=2", "max=2", "len=2", "gt=1", "lt=3", "oneof=a ab 'a b'", "eq=ab", "ne=ab", "alpha", "number", "startswith=a", "contains=b", "len=1|eq=ab")
}

func (g generator) optional() sample {
	for {
		s := g.scalar()
		wrappers := map[reflect.Kind]reflect.Type{reflect.String: reflect.TypeFor[rest.Optional[string]](), reflect.Int8: reflect.TypeFor[rest.Optional[int8]]()}
		if wrapper := wrappers[s.typ.Kind()]; wrapper != nil {
			s.typ, s.isScalar = wrapper, false
			return s
		}
	}
}

func (g generator) sample(depth int) sample {
	switch choice := g.IntN(10); {
	case depth == 0 || choice < 3:
		return g.scalar()
	case choice == 3:
		return g.optional()
	case choice == 4:
		s := oneOf(g, g.scalar(), g.structure(depth-1))
		if !s.isScalar && !g.plain {
			s.rules = oneOf(g, "", "required", "omitempty")
		}
		s.typ, s.isScalar = reflect.PointerTo(s.typ), false
		return s
	case choice == 5:
		return sample{typ: reflect.TypeFor[time.Time](), rules: g.rulesFrom(""), value: func() any { return oneOf(g, "2030-01-31T12:00:00Z", "2030-01-31T12:00:00+01:00", "soon") }}
	case choice < 8:
		return g.container(g.sample(depth - 1))
	}
	return g.structure(depth - 1)
}

func (g generator) container(item sample) sample {
	s := sample{rules: g.rulesFrom("min=1", "max=1", "len=2", "lt=3")}
	if item.rules != "" {
		s.rules = joinRules(s.rules, "dive", item.rules)
	}
	if g.IntN(3) == 0 || item.typ.Kind() == reflect.Uint8 { // whose slice is base64
		s.typ, s.value = reflect.MapOf(reflect.TypeFor[string](), item.typ), func() any {
			entries := map[string]any{}
			for i := range g.IntN(3) {
				entries[fmt.Sprint("k", i)] = g.noisy(item)
			}
			return entries
		}
		return s
	}
	s.typ, s.value = reflect.SliceOf(item.typ), func() any {
		items := []any{}
		for range g.IntN(3) {
			items = append(items, g.noisy(item))
		}
		return items
	}
	return s
}

func (s sample) field(name, tag string) reflect.StructField {
	if s.rules != "" {
		tag += fmt.Sprintf(" validate:%q", s.rules)
	}
	if s.preset != "" {
		tag += fmt.Sprintf(" default:%q", s.preset)
	}
	return reflect.StructField{Name: name, Type: s.typ, Tag: reflect.StructTag(tag)}
}

// structure draws names from so few that embedded ones hide each other, where there are no rules to be hidden with them.
func (g generator) structure(depth int) sample {
	var fields []reflect.StructField
	var members []func(into map[string]any)
	for i := range 1 + g.IntN(3) {
		if depth > 0 && g.IntN(4) == 0 {
			embedded := g.structure(depth - 1)
			if g.plain && g.IntN(2) == 0 {
				embedded.typ = reflect.PointerTo(embedded.typ)
			}
			fields = append(fields, reflect.StructField{Name: fmt.Sprint("E", i), Type: embedded.typ, Anonymous: true})
			members = append(members, func(into map[string]any) {
				for name, value := range embedded.value().(map[string]any) {
					into[name] = value
				}
			})
			continue
		}
		s, goName, tagged := g.sample(depth), fmt.Sprint("F", i), fmt.Sprint("n", g.Uint32())
		if g.plain {
			tagged = oneOf(g, "", "", "F0", "F1", "a", "-")
		}
		fields = append(fields, s.field(goName, fmt.Sprintf("json:%q", tagged+oneOf(g, "", "", ",omitempty", ",omitzero"))))
		members = append(members, func(into map[string]any) {
			if g.IntN(5) > 0 {
				into[map[bool]string{true: goName, false: tagged}[tagged == ""]] = g.noisy(s)
			}
		})
	}
	return sample{typ: reflect.StructOf(fields), value: func() any {
		object := map[string]any{}
		for _, add := range members {
			add(object)
		}
		return object
	}}
}

// noisy is now and then null, or of another type.
func (g generator) noisy(s sample) any {
	switch g.IntN(30) {
	case 0, 1, 2:
		return nil
	case 3:
		return oneOf[any](g, 1, "x", true, []any{}, map[string]any{})
	}
	return s.value()
}
