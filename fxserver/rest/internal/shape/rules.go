package shape

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/go-playground/validator/v10"
)

// Rules is a validate tag, cut at each dive into the rules for a value and those for what is in it.
// The validator library judges one value at a time; which values there are is for the plan to say.
type Rules struct {
	library *library
	own     []rule
	// tag is own as the library takes it, and unconditional is that without the rules that look at other fields.
	tag, unconditional string
	// omit is omitnil, omitempty or omitzero, if it has one of them.
	omit string
	// shallow keeps the check out of the value's fields.
	shallow     bool
	keys, items *Rules
	// dynamic is the tag for what is inside an interface.
	dynamic string
}

// rule is like "min=1", or "email|url".
type rule struct {
	text string
	// omittable is set if it comes after the omit.
	omittable bool
}

func (r rule) isConditional() bool {
	name, _, _ := strings.Cut(r.text, "=")
	return isAboutPresence(name) || strings.HasSuffix(name, "field") || strings.HasPrefix(name, "field")
}

func isAboutPresence(name string) bool {
	return strings.HasPrefix(name, "required_") || strings.HasPrefix(name, "excluded_") || strings.HasPrefix(name, "skip_unless")
}

func (r *Rules) requires() bool {
	return r != nil && slices.ContainsFunc(r.own, func(one rule) bool { return one.text == "required" })
}

func (r *Rules) forItems() *Rules {
	if r == nil {
		return nil
	}
	return r.items
}

func (r *Rules) forKeys() *Rules {
	if r == nil {
		return nil
	}
	return r.keys
}

type library struct{ *validator.Validate }

func newLibrary(types []*Type) *library {
	l := &library{validator.New(validator.WithRequiredStructEnabled())}
	l.RegisterTagNameFunc(func(f reflect.StructField) string { return strings.Trim(defaultKey(f), "-") })
	for _, t := range types {
		if t.Kind == Optional { // for the rules that look at one from another field
			l.RegisterCustomTypeFunc(optionalAsPointer, reflect.Zero(t.Go).Interface())
		}
	}
	return l
}

func optionalAsPointer(optional reflect.Value) any {
	value := optional.Field(optionalValue)
	if !holdsValue(optional) {
		return reflect.Zero(reflect.PointerTo(value.Type())).Interface()
	}
	pointer := reflect.New(value.Type())
	pointer.Elem().Set(value)
	return pointer.Interface()
}

// parse reads the rules for a t, which is in a field of holder.
func (l *library) parse(texts []string, t, holder *Type) (*Rules, error) {
	r := &Rules{library: l}
	dive := slices.Index(texts, "dive")
	if dive >= 0 {
		if err := r.parseInside(texts[dive+1:], t.Inner(), holder); err != nil {
			return nil, err
		}
		texts = texts[:dive]
	}
	var all, unconditional []string
	for _, text := range texts {
		one := rule{text, r.omit != ""}
		switch text {
		case "-", "structonly", "nostructlevel":
			r.shallow = true
			continue
		case "omitnil", "omitempty", "omitzero":
			r.omit = text
		default:
			r.own = append(r.own, one)
		}
		all = append(all, text)
		switch {
		case !one.isConditional():
			unconditional = append(unconditional, text)
		case strings.HasPrefix(text, "skip_unless"), isAboutPresence(text) && len(all) == 1: // it decides for a nil too
			unconditional = append(unconditional, "omitnil")
		}
	}
	if len(r.own) > 0 {
		r.tag, r.unconditional = strings.Join(all, ","), strings.Join(unconditional, ",")
	}
	return r, r.try(t, holder)
}

func (r *Rules) parseInside(texts []string, t, holder *Type) (err error) {
	switch t.Kind {
	case List, Bytes, Map:
	case Any: // only the library can tell what it will hold
		r.dynamic = strings.Join(append([]string{"dive"}, texts...), ",")
		return nil
	default:
		return fmt.Errorf("a validate tag is wrong: dive is for a list or a map, not a %s", t.Go)
	}
	if len(texts) > 0 && texts[0] == "keys" {
		end := slices.Index(texts, "endkeys")
		if end < 0 {
			end, texts = len(texts), append(slices.Clip(texts), "endkeys")
		}
		if t.Kind != Map {
			return errors.New("a validate tag is wrong: keys is for a map")
		}
		r.keys, err = r.library.parse(texts[1:end], t.Key, holder)
		texts = texts[end+1:]
	}
	if err == nil {
		r.items, err = r.library.parse(texts, t.Elem, holder)
	}
	return err
}

// try has the library panic now, and not at a request, at a rule that it does not know or that does not suit the type.
func (r *Rules) try(t, holder *Type) (err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("a validate tag is wrong: %v", p)
		}
	}()
	v, parent := reflect.New(t.Go).Elem(), reflect.New(holder.Go).Elem()
	if t.Kind == Optional {
		t.Enter(v)
	}
	_ = r.validate(r.tag, t, v, parent) // only its panic matters
	return nil
}

// validate asks the library about v alone. parent is the struct that it is in, if any rule may look there.
func (r *Rules) validate(tag string, t *Type, v, parent reflect.Value) error {
	if tag == "" {
		return nil
	}
	if t.Kind == Optional {
		return r.validateOptional(tag, t, v, parent)
	}
	var other any
	if parent.IsValid() {
		other = parent.Addr().Interface()
	}
	// Given a struct itself, the library would skip the tag and go into its fields.
	if kind := t.Inner().Kind; kind == Struct || kind == Any {
		one := reflect.Append(reflect.Zero(reflect.SliceOf(v.Type())), v)
		return r.library.VarWithValue(one.Interface(), other, "dive,"+tag+",nostructlevel")
	}
	return r.library.VarWithValue(v.Interface(), other, tag)
}

// validateOptional takes a value as if it were behind a pointer. Null fails only required, and
// so does an absent one, unless an omit comes first.
func (r *Rules) validateOptional(tag string, t *Type, v, parent reflect.Value) error {
	pointer := &Type{Kind: Pointer, Elem: t.Elem}
	if holdsValue(v) {
		return r.validate(tag, pointer, v.Field(optionalValue).Addr(), parent)
	}
	if r.omit != "" && !v.Field(optionalPresent).Bool() {
		return nil
	}
	var presence []string
	for text := range strings.SplitSeq(tag, ",") {
		if text == "required" || isAboutPresence(text) {
			presence = append(presence, text)
		}
	}
	return r.validate(strings.Join(presence, ","), pointer, reflect.Zero(reflect.PointerTo(t.Elem.Go)), parent)
}

// validateAny is for an interface, whose content the client chooses. The library panics at a rule that does not suit that.
func (r *Rules) validateAny(tag string, t *Type, v, parent reflect.Value) (err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("%v", p)
		}
	}()
	if err := r.validate(tag, t, v, parent); err != nil || r.dynamic == "" {
		return err
	}
	v, found := t.Peek(v)
	if !found {
		return nil
	}
	switch held := reflect.Indirect(reflect.ValueOf(v.Interface())); held.Kind() {
	case reflect.Invalid:
		return nil
	case reflect.Slice, reflect.Map:
		return r.library.Var(held.Interface(), r.dynamic)
	default:
		return errors.New("it is neither a list nor a map")
	}
}

// omits reports whether v is exempt from all rules, those inside it too.
func (r *Rules) omits(v reflect.Value) bool {
	if r == nil {
		return false
	}
	if r.omit == "omitzero" {
		v = reflect.Indirect(v)
	}
	return (r.omit == "omitempty" || r.omit == "omitzero") && (!v.IsValid() || v.IsZero())
}

// AsLibraryErrors returns what the library itself says of a whole value, since failure
// handlers may look for those errors and their fields' names. It is nil if it has nothing to say.
func AsLibraryErrors(t *Type, v reflect.Value) (err error) {
	defer func() { _ = recover() }() // at a value of a type that a rule does not suit
	inner, found := t.Peek(v)
	switch {
	case !found || t.library == nil, t.within&hasCycles != 0: // the library would go round one for ever
		return nil
	case inner.Kind() == reflect.Struct:
		return t.library.Struct(inner.Addr().Interface())
	}
	return t.library.Var(inner.Interface(), "dive")
}
