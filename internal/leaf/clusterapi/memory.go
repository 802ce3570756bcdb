package clusterapi

import (
	"context"
	"errors"
	"maps"
	"strconv"
	"sync"
	"time"
)

// Memory holds one cluster inside a process.
type Memory struct {
	mu       sync.Mutex
	state    State
	changed  chan struct{}
	sessions map[*memorySession]bool
	cut      map[string]bool
}

// NewMemory starts its tokens at the time, so that they also grow from one run of a process to the next.
func NewMemory() *Memory {
	return &Memory{
		state:   State{Members: map[string]Member{}, Locks: map[string]string{}, Index: uint64(time.Now().UnixMicro())},
		changed: make(chan struct{}), sessions: map[*memorySession]bool{}, cut: map[string]bool{},
	}
}

// For returns the backend as one member sees it.
func (m *Memory) For(member string) Backend { return memoryBackend{m, member} }

// Cut ends a member's session and refuses it another, or lets it in again.
func (m *Memory) Cut(member string, cut bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.cut[member] = cut
	for s := range m.sessions {
		if cut && s.member == member {
			s.close()
		}
	}
}

func (m *Memory) advance() {
	m.state.Index++
	close(m.changed)
	m.changed = make(chan struct{})
}

type memoryBackend struct {
	*Memory
	member string
}

func (b memoryBackend) Join(context.Context, string) (Session, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.cut[b.member] {
		return nil, errors.New("the test has cut this member off")
	}
	b.advance()
	s := &memorySession{memoryBackend: b, id: strconv.FormatUint(b.state.Index, 10)}
	s.ctx, s.end = context.WithCancelCause(context.Background())
	b.sessions[s] = true
	return s, nil
}

type memorySession struct {
	memoryBackend
	id   string
	ctx  context.Context
	end  context.CancelCauseFunc
	seen uint64
}

func (s *memorySession) ID() string               { return s.id }
func (s *memorySession) Context() context.Context { return s.ctx }

func (s *memorySession) change(edit func() (changed bool)) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return ErrLost
	}
	if edit() {
		s.advance()
	}
	return nil
}

func (s *memorySession) Announce(_ context.Context, member Member) error {
	return s.change(func() bool {
		s.state.Members[s.id] = member
		return true
	})
}

func (s *memorySession) Next(ctx context.Context) (State, error) {
	for {
		s.mu.Lock()
		state, changed := State{maps.Clone(s.state.Members), maps.Clone(s.state.Locks), s.state.Index}, s.changed
		s.mu.Unlock()
		if state.Index != s.seen {
			s.seen = state.Index
			return state, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return State{}, ctx.Err()
		}
	}
}

func (s *memorySession) Acquire(_ context.Context, lock string) (token uint64, _ error) {
	err := s.change(func() bool {
		if holder := s.state.Locks[lock]; holder == "" || holder == s.id {
			s.state.Locks[lock], token = s.id, s.state.Index+1
		}
		return token != 0
	})
	return token, err
}

func (s *memorySession) Release(_ context.Context, lock string) error {
	return s.change(func() bool {
		if s.state.Locks[lock] != s.id {
			return false
		}
		delete(s.state.Locks, lock)
		return true
	})
}

func (s *memorySession) Close(context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.close()
	return nil
}

func (s *memorySession) close() {
	s.end(ErrLost)
	delete(s.sessions, s)
	delete(s.state.Members, s.id)
	maps.DeleteFunc(s.state.Locks, func(_, holder string) bool { return holder == s.id })
	s.advance()
}
