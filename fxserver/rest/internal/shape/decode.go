package shape

import (
	"bytes"
	"encoding"
	"encoding/json"
	"errors"
	"math/big"
	"reflect"
	"strconv"
	"strings"
)

// Decode sets v, a t that has been preset, from JSON that is valid. It reads as encoding/json does, except that it
// presets each struct that it makes, leaves the fields from outside alone, and takes 1.0 for a whole number.
func (t *Type) Decode(data []byte, v reflect.Value) *Problem {
	s := scanner{data: data}
	return s.value(t, v)
}

func (s *scanner) value(t *Type, v reflect.Value) *Problem {
	switch first := s.peek(); {
	case t.decodesItself, t.Kind == Any, t.Go == reflect.TypeFor[json.Number](), t.Kind == Bytes && first == '"':
		defer t.clearOutside(v)
		return delegate(s.take(), v)
	case first == 'n':
		s.take()
		t.setNull(v)
		return nil
	case t.Kind == Pointer, t.Kind == Optional:
		return s.value(t.Inner(), t.Enter(v))
	case t.Kind == Struct && first == '{':
		return s.object(t, v)
	case t.Kind == Map && first == '{':
		return s.entries(t, v)
	case (t.Kind == List || t.Kind == Bytes) && first == '[':
		return s.items(t, v)
	}
	return t.setScalar(s.take(), v)
}

// setNull leaves as it is what cannot be nil.
func (t *Type) setNull(v reflect.Value) {
	switch kind := v.Kind(); {
	case t.Kind == Optional:
		v.SetZero()
		v.Field(optionalPresent).SetBool(true)
		v.Field(optionalNull).SetBool(true)
	case kind == reflect.Pointer, kind == reflect.Slice, kind == reflect.Map, kind == reflect.Interface:
		v.SetZero()
	}
}

// clearOutside takes back what a type's own decoding has put into fields that no body may set.
func (t *Type) clearOutside(v reflect.Value) {
	v, found := t.Peek(v)
	if !found || !t.HasOutside() {
		return
	}
	for _, f := range t.Inner().Fields {
		if f.IsOutside() {
			f.In(v).SetZero()
		} else {
			f.Plan.clearOutside(f.In(v))
		}
	}
}

const wrongType = "has the wrong type"

func delegate(written []byte, v reflect.Value) *Problem {
	err := json.Unmarshal(written, v.Addr().Interface())
	if err == nil {
		return nil
	}
	mismatch, isMismatch := errors.AsType[*json.UnmarshalTypeError](err)
	if !isMismatch {
		return &Problem{Text: "is not valid", Cause: err}
	}
	p := &Problem{Text: wrongType, Cause: err}
	if mismatch.Field != "" {
		p.under(step{text: "." + mismatch.Field})
	}
	return p
}

func (t *Type) refuse(text string) *Problem {
	return &Problem{Text: text, Cause: &json.UnmarshalTypeError{Value: "value", Type: t.Go}}
}

func (t *Type) setScalar(written []byte, v reflect.Value) *Problem {
	switch first := written[0]; {
	case t.Kind == String && first == '"':
		v.SetString(string(unquote(written)))
	case t.Kind == Bool && (first == 't' || first == 'f'):
		v.SetBool(first == 't')
	case t.Kind >= Int && t.Kind <= Float && (first == '-' || first >= '0' && first <= '9'):
		return t.setNumber(written, v)
	default:
		return t.refuse(wrongType)
	}
	return nil
}

func (t *Type) setNumber(written []byte, v reflect.Value) *Problem {
	var err error
	if t.Kind != Float && (bytes.ContainsAny(written, ".eE") || string(written) == "-0") {
		digits, whole := wholeNumber(string(written))
		if !whole {
			return t.refuse(wrongType + ": it must be a whole number")
		}
		written = []byte(digits)
	}
	switch t.Kind {
	case Int:
		var number int64
		number, err = strconv.ParseInt(string(written), 10, t.Go.Bits())
		v.SetInt(number)
	case Uint:
		var number uint64
		number, err = strconv.ParseUint(string(written), 10, t.Go.Bits())
		v.SetUint(number)
	default:
		var number float64
		number, err = strconv.ParseFloat(string(written), t.Go.Bits())
		v.SetFloat(number)
	}
	if err != nil {
		return t.refuse("is out of range")
	}
	return nil
}

// wholeNumber spells a number like 1.5e3 in plain digits.
func wholeNumber(written string) (digits string, whole bool) {
	const maxLength, maxExponent = 64, 2 // in digits, so that no request can ask for a huge calculation
	_, exponent, _ := strings.Cut(strings.ToLower(written), "e")
	if len(written) > maxLength || len(strings.TrimLeft(exponent, "+-0")) > maxExponent {
		return "", false
	}
	number, ok := new(big.Rat).SetString(written)
	if !ok || !number.IsInt() {
		return "", false
	}
	return number.Num().String(), true
}

func (s *scanner) object(t *Type, v reflect.Value) *Problem {
	for s.at++; s.more(); {
		m := t.find(unquote(s.take()))
		if m == nil || m.outside {
			s.take()
			continue
		}
		holder, f := v, m.field()
		for _, embedded := range m.path[:len(m.path)-1] {
			holder = embedded.Plan.Enter(embedded.In(holder))
		}
		var problem *Problem
		if m.quoted && s.peek() != 'n' {
			problem = f.Plan.setQuoted(s.take(), f.In(holder))
		} else {
			problem = s.value(f.Plan, f.In(holder))
		}
		if problem != nil {
			return problem.under(step{text: "." + m.name})
		}
	}
	return nil
}

// setQuoted leaves the option ",string" to encoding/json, which honours it only on a field.
func (t *Type) setQuoted(written []byte, v reflect.Value) *Problem {
	holder := reflect.New(t.quoted).Elem()
	holder.Field(0).Set(v)
	if err := json.Unmarshal([]byte(`{"V":`+string(written)+`}`), holder.Addr().Interface()); err != nil {
		return &Problem{Text: wrongType + ": it must be in a string", Cause: err}
	}
	v.Set(holder.Field(0))
	return nil
}

func (s *scanner) items(t *Type, v reflect.Value) *Problem {
	grows := v.Kind() == reflect.Slice
	v.SetZero()
	t.Preset(v)
	s.at++
	for i := 0; s.more(); i++ {
		if grows {
			v.Grow(max(1, 4-i))
			v.SetLen(i + 1)
			t.Elem.Preset(v.Index(i))
		} else if i == v.Len() {
			return t.refuse("has more than " + strconv.Itoa(i) + " items")
		}
		if problem := s.value(t.Elem, v.Index(i)); problem != nil {
			return problem.under(itemStep(strconv.Itoa(i)))
		}
	}
	if grows && v.IsNil() {
		v.Set(reflect.MakeSlice(t.Go, 0, 0))
	}
	return nil
}

func (s *scanner) entries(t *Type, v reflect.Value) *Problem {
	if v.IsNil() {
		v.Set(reflect.MakeMap(t.Go))
	}
	key, item := reflect.New(t.Key.Go).Elem(), reflect.New(t.Elem.Go).Elem()
	for s.at++; s.more(); {
		name := unquote(s.take())
		key.SetZero()
		item.SetZero()
		t.Elem.Preset(item)
		if err := t.Key.setKey(name, key); err != nil {
			return (&Problem{Text: "has a key that is not valid", Cause: err}).under(itemStep(string(name)))
		}
		if problem := s.value(t.Elem, item); problem != nil {
			return problem.under(itemStep(string(name)))
		}
		v.SetMapIndex(key, item)
	}
	return nil
}

func (t *Type) setKey(name []byte, key reflect.Value) error {
	if own, ok := reflect.TypeAssert[encoding.TextUnmarshaler](key.Addr()); ok {
		if preferred, ok := own.(json.Unmarshaler); ok {
			written, _ := json.Marshal(string(name)) // a string cannot fail
			return preferred.UnmarshalJSON(written)
		}
		return own.UnmarshalText(name)
	}
	switch t.Kind {
	case String:
		key.SetString(string(name))
		return nil
	case Int:
		number, err := strconv.ParseInt(string(name), 10, t.Go.Bits())
		key.SetInt(number)
		return err
	case Uint:
		number, err := strconv.ParseUint(string(name), 10, t.Go.Bits())
		key.SetUint(number)
		return err
	default:
		return errors.New("its type has no method UnmarshalText")
	}
}
