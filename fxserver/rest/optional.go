package rest

import (
	"bytes"
	"encoding/json"

	"github.com/fxkit/fxkit/fxserver/rest/internal/shape"
)

// Optional is a field that tells absent from null, as a PATCH must. Its zero value is absent.
//
// Its validate rules are for a value that is given, as if that were behind a pointer. With "required" it
// may be neither absent nor null, and with "omitempty,required" it may be absent but not null.
// In a result, give it the JSON option omitzero, or an absent one is sent as null.
type Optional[T any] struct {
	Value T
	// Present is set if the request has the field, and Null if that is null.
	Present, Null bool

	_ shape.OptionalMark
}

// Some returns an [Optional] that holds a value.
func Some[T any](value T) Optional[T] { return Optional[T]{Value: value, Present: true} }

// Get returns the value, if there is one.
func (o Optional[T]) Get() (_ T, ok bool) { return o.Value, o.Present && !o.Null }

// Apply patches target: with the value, with zero for null, and not at all if it is absent.
func (o Optional[T]) Apply(target *T) {
	if o.Null {
		*target = *new(T)
	} else if o.Present {
		*target = o.Value
	}
}

// IsZero reports whether it is absent.
func (o Optional[T]) IsZero() bool { return !o.Present }

// MarshalJSON writes the value, or else null.
func (o Optional[T]) MarshalJSON() ([]byte, error) {
	if value, ok := o.Get(); ok {
		return json.Marshal(value)
	}
	return []byte("null"), nil
}

// UnmarshalJSON is for code that decodes one itself.
func (o *Optional[T]) UnmarshalJSON(data []byte) error {
	*o = Optional[T]{Present: true, Null: string(bytes.TrimSpace(data)) == "null"}
	if o.Null {
		return nil
	}
	return json.Unmarshal(data, &o.Value)
}

// Describer is a type that gives its own schema, as one with JSON methods of its own should. Without it, such
// a type is described as any value. The server does not check requests against it: that is for those methods, or for Validate.
type Describer interface {
	// OpenAPISchema is called on a zero value. It returns a Schema Object of OpenAPI 3.0.
	OpenAPISchema() map[string]any
}
