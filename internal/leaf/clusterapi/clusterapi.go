// Package clusterapi is the contract between package cluster and what holds its members and locks.
package clusterapi

import (
	"context"
	"errors"
)

// Member is what a process tells the others.
type Member struct {
	ID string `json:"id"`
	// Duties holds the number of partitions of each duty that it can take.
	Duties map[string]int `json:"duties"`
}

// State is the whole cluster at one moment.
type State struct {
	// Members is by session.
	Members map[string]Member
	// Locks holds the session of each lock that is held.
	Locks map[string]string
	// Index is at least the token of every lock that was taken before this moment.
	Index uint64
}

// ErrLost is the cause of the end of a session's context.
var ErrLost = errors.New("this member has lost its place in the cluster")

// Backend admits members.
type Backend interface {
	Join(ctx context.Context, cluster string) (Session, error)
}

// Session is one member's stay. When it ends, its member and its locks go.
type Session interface {
	ID() string
	// Context ends no later than others can take its locks, unless the backend is told to end it.
	Context() context.Context
	Announce(context.Context, Member) error
	// Next returns the state: at once the first time, and then when it may have changed. One goroutine calls it.
	Next(context.Context) (State, error)
	// Acquire returns 0 if another holds the lock, and else a token greater than any before.
	Acquire(ctx context.Context, lock string) (token uint64, _ error)
	Release(ctx context.Context, lock string) error
	// Close must be called, also on one that is lost.
	Close(context.Context) error
}

// TestMember in the graph makes the application a member of a test's cluster, whatever its configuration says.
type TestMember struct {
	Backend
	Member string
}
