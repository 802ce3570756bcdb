// Package remote is the contract between a bus and what carries its messages to other processes.
package remote

import (
	"context"
	"errors"
)

// Message is a call or a publication on its way out.
type Message struct {
	Address  string
	Metadata map[string]string
	Body     any
}

// Receiver takes a message from another process. decode fills a pointer with its body.
type Receiver func(ctx context.Context, metadata map[string]string, decode func(any) error) (reply any, _ error)

// Transport connects buses. Every context that it is given has a deadline.
type Transport interface {
	// Call fills reply, a pointer. A handler's error comes back wrapped in [Returned].
	Call(ctx context.Context, m Message, reply any) error
	// Publish reaches the subscribers of every bus but this one.
	Publish(ctx context.Context, m Message) error
	// Listen must not block. It gives receive a topic's messages one at a time, and a share of an
	// endpoint's concurrently. stop returns once those that were under way have been received.
	Listen(address string, topic bool, receive Receiver) (stop func(context.Context) error)
}

// ErrNoHandler is how Call says that no process listens.
var ErrNoHandler = errors.New("no process listens")

// Returned marks an error as a handler's, not the transport's.
type Returned struct{ Err error }

func (r Returned) Error() string { return r.Err.Error() }
