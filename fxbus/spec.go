package fxbus

import (
	"encoding/json"
	"fmt"
	"hash/crc32"
	"reflect"
	"runtime"
)

// spec is an address with the types that someone uses it with.
type spec struct {
	settings
	base, name string // without and with the prefix
	bucket     uint8
	in, out    reflect.Type // out is nil for a topic
	pc         [1]uintptr
	misuse     error // of its options
}

// newSpec must be called straight from the exported constructor.
func newSpec(address string, in, out reflect.Type, opts []Option) spec {
	s := spec{base: address, in: in, out: out}
	runtime.Callers(3, s.pc[:])
	return s.with(opts)
}

func (s spec) with(opts []Option) spec {
	s.settings = s.settings.with(opts)
	s.misuse = s.checkSending()
	s.name = s.prefix + s.base
	s.bucket = uint8(crc32.ChecksumIEEE([]byte(s.name))) //nolint:gosec // any byte of it will do
	return s
}

// under takes only the prefix from the options of a subscription or a client.
func (s spec) under(opts []Option) spec {
	return s.with([]Option{Prefix(s.settings.with(opts).prefix)})
}

func (s *spec) String() string {
	if s.out == nil {
		return fmt.Sprintf("Topic[%s]", s.in)
	}
	return fmt.Sprintf("Endpoint[%s, %s]", s.in, s.out)
}

func (s *spec) where() string {
	frame, _ := runtime.CallersFrames(s.pc[:]).Next()
	return fmt.Sprintf("%s:%d", frame.File, frame.Line)
}

// untyped reports whether s is of raw JSON, which meets any types.
func (s *spec) untyped() bool {
	raw := reflect.TypeFor[json.RawMessage]()
	return s.in == raw && (s.out == nil || s.out == raw)
}

func (s *spec) agree(other *spec) error {
	sameTypes := s.in == other.in && s.out == other.out
	sameKind := (s.out == nil) == (other.out == nil) // both topics, or both endpoints
	if sameTypes || sameKind && (s.untyped() || other.untyped()) {
		return nil
	}
	return failure(s.name, fmt.Errorf("it is used as %s (%s) and as %s (%s); give one of them another address", other, other.where(), s, s.where()))
}
