package rest

import (
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"github.com/go-playground/validator/v10"

	"github.com/fxkit/fxkit/fxserver"
)

type selfChecking interface{ Validate() error }

// checks is how an argument is validated.
type checks struct {
	rules *validator.Validate // nil if it has no validate tags
	// methods is set if it, or any type in it, has a Validate.
	methods bool
}

func planChecks(t reflect.Type) (c checks, err error) {
	var structs []reflect.Type
	walkTypes(t, map[reflect.Type]bool{}, func(t reflect.Type) {
		if t.Kind() == reflect.Struct && slices.ContainsFunc(slices.Collect(t.Fields()), func(f reflect.StructField) bool { return f.Tag.Get("validate") != "" }) {
			structs = append(structs, t)
		}
		c.methods = c.methods || reflect.PointerTo(t).Implements(reflect.TypeFor[selfChecking]())
	})
	if len(structs) == 0 {
		return c, nil
	}
	c.rules = validator.New(validator.WithRequiredStructEnabled())
	c.rules.RegisterTagNameFunc(func(f reflect.StructField) string {
		if _, isBody := f.Tag.Lookup("body"); isBody || f.Anonymous && f.Tag.Get("json") == "" {
			return unnamed
		}
		return strings.Trim(keyOf(f), "-")
	})
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("a validate tag is wrong: %v", p)
		}
	}()
	for _, s := range structs {
		_ = c.rules.Struct(reflect.New(s).Interface()) // only its panic matters
	}
	return c, nil
}

// unnamed marks a field that has no name on the wire.
const unnamed = "\x00"

func walkTypes(t reflect.Type, seen map[reflect.Type]bool, visit func(reflect.Type)) {
	if seen[t] {
		return
	}
	seen[t] = true
	switch visit(t); t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
		walkTypes(t.Elem(), seen, visit)
	case reflect.Struct:
		for f := range t.Fields() {
			if f.IsExported() || f.Anonymous {
				walkTypes(f.Type, seen, visit)
			}
		}
	default:
	}
}

func (in *input) check(v reflect.Value) error {
	if v.Kind() == reflect.Pointer {
		if v.IsNil() {
			return nil
		}
		v = v.Elem()
	}
	var err error
	if rules := in.checks.rules; rules != nil && v.Kind() == reflect.Struct {
		err = rules.Struct(v.Addr().Interface())
	} else if rules != nil {
		err = rules.Var(v.Interface(), "dive")
	}
	if failures, ok := errors.AsType[validator.ValidationErrors](err); ok {
		return in.describe(failures)
	} else if err != nil || !in.checks.methods {
		return err
	}
	if in.bodyAt != nil {
		if body := reflect.Indirect(reach(v, in.bodyAt, false)); body.IsValid() {
			err = checkItself(body)
		}
	}
	if err == nil {
		err = checkItself(v)
	}
	return err
}

func checkItself(v reflect.Value) error {
	if own, ok := reflect.TypeAssert[selfChecking](v.Addr()); ok {
		return asRefusal(own.Validate())
	}
	return nil
}

func (in *input) describe(failures validator.ValidationErrors) error {
	const most = 10
	var lines []string
	root := deref(in.typ).Name()
	for _, failure := range failures[:min(len(failures), most)] {
		name := strings.ReplaceAll(strings.TrimPrefix(failure.Namespace(), root+"."), unnamed+".", "")
		label := "the field " + strings.ReplaceAll(name, unnamed, "body")
		goPath, _, _ := strings.Cut("."+strings.TrimPrefix(failure.StructNamespace(), root+"."), "[")
		if i := slices.IndexFunc(in.fields, func(f field) bool { return f.goPath == goPath }); i >= 0 {
			label = in.fields[i].label()
		}
		switch rule := strings.TrimSuffix(failure.Tag()+"="+failure.Param(), "="); rule {
		case "required":
			lines = append(lines, label+" is required")
		default:
			lines = append(lines, label+" does not meet the rule "+rule)
		}
	}
	return &fxserver.Error{Status: http.StatusBadRequest, Detail: strings.Join(lines, "; "), Cause: failures}
}
