package shape

import (
	"encoding"
	"errors"
	"math"
	"net/http"
	"reflect"
	"strconv"
	"strings"
	"time"
)

// Parser sets v from text. Its error says what the text must be, and never quotes it.
type Parser func(text string, v reflect.Value) error

func mustBe(what string, err error) error {
	if err == nil {
		return nil
	}
	return errors.New("must be " + what)
}

// parserFor returns nil for a type that is not written as one piece of text.
func parserFor(plan *Type) Parser {
	t := plan.Go
	switch {
	case plan.Kind == Optional, plan.Kind == Pointer && plan.Elem.Kind != Pointer:
		inner := parserFor(plan.Elem)
		if inner == nil {
			return nil
		}
		return func(text string, v reflect.Value) error {
			v.SetZero()
			plan.Enter(v)
			held, _ := plan.held(v)
			return inner(text, held)
		}
	case t == reflect.TypeFor[time.Time]():
		return parseTime
	case t == reflect.TypeFor[time.Duration]():
		return func(text string, v reflect.Value) error {
			d, err := time.ParseDuration(text)
			v.SetInt(int64(d))
			return mustBe("a duration like 1m30s", err)
		}
	case reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()):
		return func(text string, v reflect.Value) error {
			return mustBe("a valid "+t.Name(), v.Addr().Interface().(encoding.TextUnmarshaler).UnmarshalText([]byte(text)))
		}
	}
	switch zero := reflect.Zero(t); {
	case t.Kind() == reflect.String:
		return func(text string, v reflect.Value) error {
			v.SetString(text)
			return nil
		}
	case t.Kind() == reflect.Bool:
		return func(text string, v reflect.Value) error {
			b, err := strconv.ParseBool(text)
			if text == "on" { // a checkbox
				b, err = true, nil
			}
			v.SetBool(b)
			return mustBe("true or false", err)
		}
	case zero.CanInt():
		return func(text string, v reflect.Value) error {
			i, err := strconv.ParseInt(text, 10, t.Bits())
			v.SetInt(i)
			return mustBe("a whole number that is not too large", err)
		}
	case zero.CanUint():
		return func(text string, v reflect.Value) error {
			u, err := strconv.ParseUint(text, 10, t.Bits())
			v.SetUint(u)
			return mustBe("a whole number from 0 that is not too large", err)
		}
	case zero.CanFloat():
		return func(text string, v reflect.Value) error {
			f, err := strconv.ParseFloat(text, t.Bits())
			v.SetFloat(f)
			if math.IsNaN(f) || math.IsInf(f, 0) {
				err = strconv.ErrRange
			}
			return mustBe("a number", err)
		}
	}
	return nil
}

func parseTime(text string, v reflect.Value) error {
	// In a query, the + of an offset that was not escaped has become a space.
	if sign := len(text) - len("+01:00"); sign >= len(time.DateTime) && text[sign] == ' ' && strings.Count(text, " ") == 1 {
		text = text[:sign] + "+" + text[sign+1:]
	}
	at, err := time.Parse(time.RFC3339, text)
	if len(text) == len(time.DateOnly) {
		at, err = time.Parse(time.DateOnly, text)
	}
	v.Set(reflect.ValueOf(at))
	return mustBe("a time like 2030-01-31T12:00:00Z, or a date", err)
}

// FromHTTPDate rewrites a header's date so that a time's Parse takes it, and returns any other text as it is.
func FromHTTPDate(text string) string {
	if at, err := http.ParseTime(text); err == nil {
		return at.Format(time.RFC3339)
	}
	return text
}

// Texts returns the type of one of the texts that make up a value, and whether there may be several.
func (t *Type) Texts() (one *Type, repeated bool) {
	if t.Parse == nil && t.Go.Kind() == reflect.Slice {
		return t.Elem, true
	}
	return t, false
}

// SetTexts parses texts into v. Of several for a single value, the first counts.
func (t *Type) SetTexts(texts []string, v reflect.Value) (err error) {
	one, repeated := t.Texts()
	if !repeated {
		return t.Parse(texts[0], v)
	}
	v.Set(reflect.MakeSlice(t.Go, len(texts), len(texts)))
	for i := 0; i < len(texts) && err == nil; i++ {
		err = one.Parse(texts[i], v.Index(i))
	}
	return err
}
