package fxbus

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"reflect"
	"runtime"
	"slices"
	"sync/atomic"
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
	if s.in == other.in && s.out == other.out || (s.out == nil) == (other.out == nil) && (s.untyped() || other.untyped()) {
		return nil
	}
	return failure(s.name, fmt.Errorf("it is used as %s (%s) and as %s (%s); give one of them another address", other, other.where(), s, s.where()))
}

// address is what this process has at one address. It never changes once it is in the directory.
type address struct {
	name string
	spec *spec
	// declared keeps it in the directory for a client's sake, even without consumers.
	declared  bool
	consumers []*consumer
	// These are empty but for a [handover].
	staged, former []*consumer
	*shared
}

// shared is what the versions of one address have in common.
type shared struct {
	rotation atomic.Uint32
	// listeners counts the consumers that take messages from other processes. Bus.mu guards it.
	listeners int
	unlisten  func(context.Context) error
}

// take returns the consumer whose turn it is at an address, having counted a call as accepted; or nil.
func (b *Bus) take(ctx context.Context, s *spec) *consumer {
	for {
		// One that opens while the others are tried may be taking over from them.
		openings := b.openings.Load()
		a := b.addresses.find(s)
		if a != nil && len(a.staged) > 0 {
			a = a.seenFrom(ctx)
		}
		if c := a.take(); c != nil {
			return c
		}
		if c := a.takeFormer(); c != nil {
			return c
		}
		if !b.awaitSuccessor(ctx, s, a) && b.openings.Load() == openings {
			return nil
		}
	}
}

func (a *address) takeFormer() *consumer {
	if a == nil {
		return nil
	}
	return (&address{consumers: a.former, shared: a.shared}).take()
}

func (a *address) take() *consumer {
	if a == nil || len(a.consumers) == 0 {
		return nil
	}
	next, n := 0, len(a.consumers)
	if n > 1 && !a.consumers[0].sub.override {
		next = int(a.rotation.Add(1)-1) % n
	}
	for range n {
		c := a.consumers[next]
		if c.sub.enter() {
			return c
		}
		next = (next + 1) % n
	}
	return nil
}

// directory is a hash table that is read without a lock. A spec carries its hash,
// which makes a lookup several times as fast as a sync.Map's.
type directory [256]atomic.Pointer[[]*address]

func (d *directory) find(s *spec) *address {
	if bucket := d[s.bucket].Load(); bucket != nil {
		for _, a := range *bucket {
			if a.name == s.name {
				return a
			}
		}
	}
	return nil
}

func (d *directory) all(yield func(*address) bool) {
	for i := range d {
		if bucket := d[i].Load(); bucket != nil && slices.ContainsFunc(*bucket, func(a *address) bool { return !yield(a) }) {
			return
		}
	}
}

// check finds what stands against using the address as s.
func (d *directory) check(s *spec) error {
	if s.base == "" {
		return errors.New("fxbus: an address is empty; give one to NewEndpoint or NewTopic")
	}
	if s.misuse != nil {
		return failure(s.name, s.misuse)
	}
	if a := d.find(s); a != nil {
		return s.agree(a.spec)
	}
	return nil
}

// change replaces an address with an edited copy, and drops one that has no use left. Bus.mu must be held.
// edit may append to the consumers, but must copy them for any other change.
func (d *directory) change(s *spec, edit func(*address)) {
	next := address{name: s.name, spec: s, shared: new(shared)}
	if a := d.find(s); a != nil {
		next = *a
		if a.spec.untyped() {
			next.spec = s
		}
	}
	edit(&next)
	var bucket []*address
	if old := d[s.bucket].Load(); old != nil {
		bucket = slices.DeleteFunc(slices.Clone(*old), func(a *address) bool { return a.name == s.name })
	}
	if next.declared || len(next.consumers)+len(next.staged)+len(next.former) > 0 {
		bucket = append(bucket, &next)
	}
	d[s.bucket].Store(&bucket)
}

// declare fixes the types of the handlers' addresses, so that a conflict shows before the start.
func (b *Bus) declare(client string, handlers []Handler, opts []Option) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	var errs []error
	called := injectedClient{name: client}
	for _, h := range handlers {
		s := h.spec.under(opts)
		if err := b.addresses.check(&s); err != nil {
			errs = append(errs, err)
		} else {
			b.addresses.change(&s, func(a *address) { a.declared = true })
		}
		if s.out != nil {
			called.endpoints = append(called.endpoints, &s)
		}
	}
	if !b.started {
		b.clients = append(b.clients, called)
	}
	return errors.Join(errs...)
}

// injectedClient is one that fx has provided.
type injectedClient struct {
	name      string
	endpoints []*spec
}

// unserved warns of each injected client whose calls can reach no handler, here or in another process.
func (b *Bus) unserved() (warnings []string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	served := func(s *spec) bool {
		a := b.addresses.find(s)
		return a != nil && len(a.consumers) > 0
	}
	for _, client := range b.clients {
		if b.transport == nil && len(client.endpoints) > 0 && !slices.ContainsFunc(client.endpoints, served) {
			warnings = append(warnings, fmt.Sprintf("nothing serves the bus client %s, at %s and its other addresses, unless a Start subscribes there; "+
				"deploy an entry that has fxbus.Serve with the same prefix, or connect the bus to NATS. A command must take any other service that serves it", client.name, client.endpoints[0].name))
		}
	}
	return warnings
}
