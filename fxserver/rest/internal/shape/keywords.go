package shape

import (
	"encoding/json"
	"fmt"
	"math/big"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// unstated is the keyword that lists the rules which no schema can state.
const unstated = "x-validate"

func (r *Rules) saysNothing() bool {
	return r == nil || len(r.own) == 0 && r.omit == "" && !r.shallow && r.keys == nil && r.items.saysNothing()
}

// mention is for a schema that says nothing of the Go value, so that none of its rules can be stated.
func (r *Rules) mention(schema Object) Object {
	if r == nil || r.tag == "" || len(r.own) == 1 && r.requires() {
		return schema
	}
	return with(schema, Object{unstated: r.tag})
}

// constrain adds the rules for a value other than null.
func (r *Rules) constrain(schema Object, outer *Type) Object {
	if r == nil {
		return schema
	}
	t := outer.Inner()
	isScalar := t.Kind >= Bool && t.Kind <= Float
	exemptsZero := r.omit == "omitzero" || r.omit == "omitempty" && isScalar && outer == t
	skipped := slices.ContainsFunc(r.own, func(one rule) bool { return strings.HasPrefix(one.text, "skip_unless") })
	var rest []string
	unlessZero := Object{}
	for _, one := range r.own {
		keywords, exact := t.keywords(one.text)
		if one.text == "required" {
			keywords, exact = t.notZero(outer), true
			if keywords["anyOf"] != nil && r.excludesZero(t) {
				continue
			}
		}
		if !exact || skipped {
			rest = append(rest, one.text)
		}
		switch values, isEnum := keywords["enum"].([]any); {
		case len(keywords) == 0 || skipped:
		case !exemptsZero || !one.omittable || r.holdsForZero(one, t):
			schema = merge(schema, keywords)
		case isEnum:
			schema = merge(schema, Object{"enum": append(values, t.zero()["enum"].([]any)...)})
		default:
			unlessZero = merge(unlessZero, keywords)
		}
	}
	if len(unlessZero) > 0 {
		schema = merge(schema, Object{"anyOf": []Object{t.typed(t.zero()), t.typed(unlessZero)}})
	}
	if r.keys != nil && r.keys.tag != "" {
		rest = append(rest, "dive,keys,"+r.keys.tag+",endkeys")
	}
	if len(rest) > 0 {
		schema = with(schema, Object{unstated: strings.Join(rest, ",")})
	}
	return schema
}

// excludesZero reports whether a bound says so already.
func (r *Rules) excludesZero(t *Type) bool {
	return slices.ContainsFunc(r.own, func(one rule) bool {
		_, exact := t.keywords(one.text)
		return exact && !r.holdsForZero(one, t)
	})
}

func (r *Rules) holdsForZero(one rule, t *Type) bool {
	return r.validate(one.text, t, reflect.New(t.Go).Elem(), reflect.Value{}) == nil
}

// zero returns the keywords that only the empty value meets.
func (t *Type) zero() Object {
	switch t.Kind {
	case List:
		return Object{"maxItems": number(0)}
	case Map:
		return Object{"maxProperties": number(0)}
	case Bool:
		return Object{"enum": []any{false}}
	case String:
		return Object{"enum": []any{""}}
	default:
		return Object{"enum": []any{number(0)}}
	}
}

// typed repeats the type in a choice of an anyOf, which generators would else take for anything.
func (t *Type) typed(keywords Object) Object {
	if scalar := t.scalar(); scalar != nil {
		keywords["type"] = scalar["type"]
	}
	return keywords
}

// notZero is what required says, besides that the value is there and is not null.
func (t *Type) notZero(outer *Type) Object {
	switch {
	case outer != t:
		return nil
	case t.Kind == String:
		return Object{"minLength": number(1)}
	case t.Kind == Bool:
		return Object{"enum": []any{true}}
	case t.Kind == Uint:
		return Object{"minimum": number(1)}
	case t.Kind == Int, t.Kind == Float:
		return t.numberKeywords("ne", "0")
	}
	return nil
}

func number[N int | int64 | uint64 | float64](n N) json.Number { return json.Number(fmt.Sprint(n)) }

// merge keeps the tighter of two bounds, and both of any other keywords that meet.
func merge(schema, keywords Object) Object {
	clashes := false
	for key := range keywords {
		_, isBound := schema[key].(json.Number)
		isExclusive := schema["exclusiveMinimum"] != nil || schema["exclusiveMaximum"] != nil || len(keywords) > 1 && strings.HasSuffix(key, "imum")
		clashes = clashes || schema[key] != nil && (!isBound || isExclusive)
	}
	if clashes {
		all, _ := schema["allOf"].([]any)
		if kind := schema["type"]; kind != nil && kind != "array" { // some tools look for it in each part
			keywords["type"] = kind
		}
		return with(schema, Object{"allOf": append(all, keywords)})
	}
	for key, value := range keywords {
		if old, isBound := schema[key].(json.Number); isBound && isTighter(key, old, value.(json.Number)) {
			continue
		}
		schema = with(schema, Object{key: value})
	}
	return schema
}

func isTighter(key string, a, b json.Number) bool {
	x, _ := a.Float64()
	y, _ := b.Float64()
	return strings.HasPrefix(key, "min") && x > y || strings.HasPrefix(key, "max") && x < y
}

// keywords states one rule. They are not exact if the rule says more than they do.
func (t *Type) keywords(text string) (_ Object, exact bool) {
	if strings.Contains(text, "|") {
		return t.alternatives(strings.Split(text, "|"))
	}
	name, param, _ := strings.Cut(text, "=")
	param = strings.NewReplacer("0x2C", ",", "0x7C", "|").Replace(param)
	var keywords Object
	switch {
	case t.Kind == String:
		return stringKeywords(name, param)
	case t.Kind == Bool:
		if value, err := strconv.ParseBool(param); err == nil && (name == "eq" || name == "ne") {
			keywords = only(value == (name == "eq"))
		}
	case t.Kind >= Int && t.Kind <= Float:
		keywords = t.numberKeywords(name, param)
	case t.Kind == Map:
		keywords = countKeywords("Properties", name, param)
	case t.Go.Kind() != reflect.Slice:
	case t.Kind == Bytes:
	case name == "unique" && param == "" && t.Elem.scalar() != nil && !t.Elem.decodesItself:
		keywords = Object{"uniqueItems": true}
	default:
		keywords = countKeywords("Items", name, param)
	}
	return keywords, keywords != nil
}

func (t *Type) alternatives(texts []string) (_ Object, exact bool) {
	var choices []Object
	for _, text := range texts {
		keywords, exact := t.keywords(text)
		if !exact {
			return nil, false
		}
		choices = append(choices, t.typed(keywords))
	}
	return Object{"anyOf": choices}, true
}

func only(value any) Object { return Object{"enum": []any{value}} }

func countKeywords(unit, name, param string) Object {
	n, err := strconv.ParseInt(param, 0, 64)
	switch {
	case err != nil:
		return nil
	case name == "gt":
		return countKeywords(unit, "min", fmt.Sprint(n+1))
	case name == "lt":
		return countKeywords(unit, "max", fmt.Sprint(n-1))
	case name == "min", name == "gte":
		return Object{"min" + unit: number(max(n, 0))}
	case n < 0:
		return nil
	case name == "max", name == "lte":
		return Object{"max" + unit: number(n)}
	case name == "len", name == "eq":
		return Object{"min" + unit: number(n), "max" + unit: number(n)}
	}
	return nil
}

var oneOfItem = spelling.Pattern(`'[^']*'|\S+`)

func oneOf(param string) (values []string) {
	for _, item := range oneOfItem().FindAllString(param, -1) {
		item = strings.ReplaceAll(item, "'", "")
		if !slices.Contains(values, item) {
			values = append(values, item)
		}
	}
	return values
}

func stringKeywords(name, param string) (_ Object, exact bool) {
	const uuid = `^[0-9a-fA-F]{8}-[0-9a-fA-F]{4}-[0-9a-fA-F]{4}-[0-9a-fA-F]{4}-[0-9a-fA-F]{12}$`
	quoted := regexp.QuoteMeta(param)
	patterns := map[string]string{
		"alpha": `^[a-zA-Z]+$`, "alphanum": `^[a-zA-Z0-9]+$`, "number": `^[0-9]+$`, "numeric": `^[-+]?[0-9]+(\.[0-9]+)?$`,
		"hexadecimal": `^(0[xX])?[0-9a-fA-F]+$`, "startswith": "^" + quoted, "endswith": quoted + "$", "contains": quoted,
	}
	formats := map[string]string{"email": "email", "uri": "uri-reference", "url": "uri", "http_url": "uri", "hostname": "hostname", "ipv4": "ipv4", "ipv6": "ipv6", "uuid4": "uuid"}
	var keywords Object
	switch {
	case name == "uuid":
		keywords = Object{"format": "uuid", "pattern": uuid}
	case formats[name] != "":
		return Object{"format": formats[name]}, false
	case patterns[name] != "":
		keywords = Object{"pattern": patterns[name]}
	case name == "oneof":
		var values []any
		for _, value := range oneOf(param) {
			values = append(values, value)
		}
		keywords = Object{"enum": values}
	case name == "eq":
		keywords = only(param)
	case name == "ne":
		keywords = Object{"not": only(param)}
	default:
		keywords = countKeywords("Length", name, param)
	}
	return keywords, keywords != nil
}

func (t *Type) numberKeywords(name, param string) Object {
	if name == "oneof" {
		var values []any
		for _, item := range oneOf(param) {
			if n, ok := t.parseNumber(item); ok && n.String() == item { // the library compares their spelling
				values = append(values, n)
			}
		}
		return Object{"enum": values}
	}
	n, ok := t.parseNumber(param)
	switch {
	case !ok:
		return nil
	case name == "min", name == "gte":
		return Object{"minimum": n}
	case name == "max", name == "lte":
		return Object{"maximum": n}
	case name == "gt" && t.Kind != Float:
		return Object{"minimum": plus(n, 1)}
	case name == "lt" && t.Kind != Float:
		return Object{"maximum": plus(n, -1)}
	case name == "gt":
		return Object{"minimum": n, "exclusiveMinimum": true}
	case name == "lt":
		return Object{"maximum": n, "exclusiveMaximum": true}
	case name == "ne": // some tools cannot read a parameter whose schema has a not
		return Object{"anyOf": []Object{t.typed(t.numberKeywords("lt", param)), t.typed(t.numberKeywords("gt", param))}}
	case name == "len", name == "eq":
		return only(n)
	}
	return nil
}

func plus(whole json.Number, more int64) json.Number {
	n, _ := new(big.Int).SetString(whole.String(), 10)
	return json.Number(n.Add(n, big.NewInt(more)).String())
}

func (t *Type) parseNumber(text string) (json.Number, bool) {
	if d, err := time.ParseDuration(text); err == nil && t.Go == reflect.TypeFor[time.Duration]() {
		return number(int64(d)), true
	}
	switch t.Kind {
	case Int:
		n, err := strconv.ParseInt(text, 0, 64)
		return number(n), err == nil
	case Uint:
		n, err := strconv.ParseUint(text, 0, 64)
		return number(n), err == nil
	default:
		n, err := strconv.ParseFloat(text, 64)
		return number(n), err == nil && json.Valid([]byte(number(n)))
	}
}
