package rest

import (
	"encoding"
	"errors"
	"math"
	"reflect"
	"strconv"
	"time"
)

// parser sets v from text. Its error says what the text must be, and never quotes it.
type parser func(text string, v reflect.Value) error

func mustBe(what string, err error) error {
	if err == nil {
		return nil
	}
	return errors.New("must be " + what)
}

// parserFor returns nil for a type that is not written as one piece of text.
func parserFor(t reflect.Type) parser {
	switch {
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
			if v.SetFloat(f); math.IsNaN(f) || math.IsInf(f, 0) {
				err = strconv.ErrRange
			}
			return mustBe("a number", err)
		}
	case t.Kind() == reflect.Pointer && t.Elem().Kind() != reflect.Pointer:
		if inner := parserFor(t.Elem()); inner != nil {
			return func(text string, v reflect.Value) error {
				v.Set(reflect.New(t.Elem()))
				return inner(text, v.Elem())
			}
		}
	}
	return nil
}

func parseTime(text string, v reflect.Value) error {
	at, err := time.Parse(time.RFC3339, text)
	if len(text) == len(time.DateOnly) {
		at, err = time.Parse(time.DateOnly, text)
	}
	v.Set(reflect.ValueOf(at))
	return mustBe("a time like 2030-01-31T12:00:00Z, or a date", err)
}
