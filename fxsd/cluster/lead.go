package cluster

import (
	"context"
	"errors"

	"github.com/fxkit/fxkit/internal/leaf/clusterapi"
)

// Term is one stretch of time in which a member holds a duty, or a partition of one.
type Term struct {
	Partition int
	// Token is greater than that of every earlier term of the same partition. Have what
	// the work writes to refuse a token below the highest it has seen: a member that has
	// been paused may not know yet that its term is over.
	Token uint64
}

// Work lasts until its context ends. If it returns nil earlier, the term goes on without it.
type Work func(ctx context.Context, term Term) error

// The causes of the end of a [Work]'s context, besides that of the caller's.
var (
	// ErrLost means that others may already have the duty.
	ErrLost = clusterapi.ErrLost
	// ErrMoved means that another member gets the partition once the work has returned.
	ErrMoved = errors.New("the partition moves to another member")
)

// Lead runs work whenever this member is the leader for name: one of the members that call
// Lead with that name, which stays the leader until it goes. It is meant to be a service's Run.
//
// When ctx ends it waits for the work, hands the duty over, and returns nil. It does the same
// when the work fails or panics, and returns that.
func (c *Cluster) Lead(ctx context.Context, name string, work Work) error {
	return c.runDuty(ctx, &duty{name: name, partitions: 1, sticky: true, work: work})
}

// Share is like [Cluster.Lead] for a number of partitions, which every member must give alike.
// They are spread evenly, and work runs for each of this member's partitions on a goroutine of its own.
func (c *Cluster) Share(ctx context.Context, name string, partitions int, work Work) error {
	return c.runDuty(ctx, &duty{name: name, partitions: partitions, work: work})
}
