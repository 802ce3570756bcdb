package cluster

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"runtime/debug"
	"slices"
	"strconv"
	"time"

	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/leaf/clusterapi"
	"github.com/fxkit/fxkit/internal/leaf/contexts"
	"github.com/fxkit/fxkit/internal/leaf/errtree"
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

const maxPartitions = 4096

// Lead runs work whenever this member is the leader for name: one of those that call
// Lead with it, which stays so until it goes. It is meant to be a service's Run.
//
// When ctx ends it waits for the work, hands the duty over, and returns nil. It does the same
// when the work fails or panics, and returns that.
func (c *Cluster) Lead(ctx context.Context, name string, work Work) error {
	return c.runDuty(ctx, &duty{name: name, partitions: 1, sticky: true, work: work})
}

// Share is like [Cluster.Lead] for a number of partitions, which every member must give alike.
// They are spread evenly, and work runs for each of this member's on a goroutine of its own.
func (c *Cluster) Share(ctx context.Context, name string, partitions int, work Work) error {
	return c.runDuty(ctx, &duty{name: name, partitions: partitions, work: work})
}

type duty struct {
	*Cluster
	name       string
	partitions int
	sticky     bool
	work       Work

	terms map[int]*term
	ended chan outcome
	// owners is for these members.
	owners, eligible []string
	// released holds the partitions that a view may still show as ours.
	released     map[int]bool
	countsDiffer bool
}

type term struct {
	Term
	session clusterapi.Session
	ctx     context.Context
	end     context.CancelCauseFunc
	working bool
}

type outcome struct {
	*term
	err error
}

var plainName = regexp.MustCompile(`^[\w.:-]+$`)

func (c *Cluster) runDuty(ctx context.Context, d *duty) (err error) {
	if !plainName.MatchString(d.name) || d.partitions < 1 || d.partitions > maxPartitions || d.work == nil {
		return fmt.Errorf("cluster: the duty %q needs a name of letters, digits and . : - _, 1 to %d partitions, and work", d.name, maxPartitions)
	}
	c.mu.Lock()
	_, taken := c.duties[d.name]
	if !taken {
		c.duties[d.name] = d.partitions
	}
	c.mu.Unlock()
	if taken {
		return fmt.Errorf("cluster: this member has the duty %q already; give one of them another name", d.name)
	}
	d.Cluster, d.terms, d.released, d.ended = c, map[int]*term{}, map[int]bool{}, make(chan outcome, d.partitions)
	defer func() { err = errors.Join(err, d.handOver()) }()
	for failing := false; ctx.Err() == nil; {
		v := c.currentView()
		var retry <-chan time.Time
		settled, failure := d.reconcile(ctx, v)
		if !settled {
			retry = time.After(retryPause)
		}
		if failure != nil && !failing && ctx.Err() == nil && !errors.Is(failure, ErrLost) {
			c.log.WarnContext(ctx, "cannot take or give up a duty; trying again", "duty", d.name, "error", failure)
		}
		failing = failure != nil
		select {
		case o := <-d.ended:
			for err = o.finish(); err == nil && len(d.ended) > 0; {
				err = (<-d.ended).finish()
			}
			if err != nil {
				return err
			}
		case <-v.changed:
		case <-retry:
		case <-ctx.Done():
		}
	}
	return nil
}

// finish notes that the work has returned, and gives its error unless that only says that it was ended.
func (o outcome) finish() error {
	o.working = false
	if o.ctx.Err() != nil && errtree.Only(o.err, context.Canceled, context.Cause(o.ctx)) {
		return nil
	}
	return o.err
}

func (d *duty) lockName(partition int) string { return d.name + "/" + strconv.Itoa(partition) }

// wants says which partitions this member should hold.
func (d *duty) wants(v view) func(partition int) bool {
	var eligible []string
	countsDiffer := false
	for _, m := range v.Members {
		if n := m.Duties[d.name]; n > 0 {
			eligible, countsDiffer = append(eligible, m.ID), countsDiffer || n != d.partitions
		}
	}
	if countsDiffer && !d.countsDiffer {
		d.log.Warn("members give a duty different numbers of partitions, so some may have no owner", "duty", d.name, "own", d.partitions)
	}
	d.countsDiffer = countsDiffer
	slices.Sort(eligible)
	if d.owners == nil || !slices.Equal(eligible, d.eligible) {
		d.owners, d.eligible = assign(d.name, d.partitions, slices.Compact(slices.Clone(eligible))), eligible
	}
	return func(partition int) bool { return v.hasQuorum && (d.sticky || d.owners[partition] == d.Self()) }
}

// reconcile takes the steps that the view calls for, and reports whether none has to be tried again.
func (d *duty) reconcile(ctx context.Context, v view) (settled bool, _ error) {
	wants, settled := d.wants(v), true
	for p, t := range d.terms { // first, since requests can take long
		if t.session != v.session || v.Index >= t.Token && v.Locks[d.lockName(p)] != t.session.ID() {
			t.end(ErrLost)
		} else if !wants(p) {
			t.end(ErrMoved)
		}
	}
	if v.session == nil {
		return true, nil
	}
	if v.Members[v.session.ID()].Duties[d.name] != d.partitions {
		if err := d.announce(ctx, v.session); err != nil {
			return false, err
		}
	}
	for p := range d.partitions {
		t, holder := d.terms[p], v.Locks[d.lockName(p)]
		if t != nil && (t.working || t.ctx.Err() == nil) {
			continue
		}
		// A lock that is ours without a term comes from a request whose answer was lost.
		if t != nil || holder == v.session.ID() && !wants(p) && !d.released[p] {
			if err := v.session.Release(ctx, d.lockName(p)); err != nil {
				return false, err
			}
			delete(d.terms, p)
			d.released[p] = true
		}
		if wants(p) && (holder == "" || holder == v.session.ID()) {
			token, err := v.session.Acquire(ctx, d.lockName(p))
			delete(d.released, p)
			if err != nil {
				return false, err
			} else if settled = settled && token != 0; token != 0 {
				d.begin(ctx, &term{Term: Term{p, token}, session: v.session, working: true})
			}
		}
	}
	return settled, nil
}

func (d *duty) begin(ctx context.Context, t *term) {
	// Below the session's context, so that its loss ends the term at that very moment.
	t.ctx, t.end = context.WithCancelCause(contexts.Graft(t.session.Context(), ctx))
	d.terms[t.Partition] = t
	if d.sticky {
		d.log.InfoContext(ctx, "leading", "duty", d.name, "token", t.Token)
	}
	go func() {
		err := errors.New("its goroutine exited, as t.FailNow makes it")
		defer func() {
			if p := recover(); p != nil {
				err = &service.PanicError{Value: p, Stack: debug.Stack()}
			}
			d.ended <- outcome{t, err}
		}()
		err = d.work(t.ctx, t.Term)
	}()
}

// handOver lets go of each lock only after its work has returned.
func (d *duty) handOver() (err error) {
	defer func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		delete(d.duties, d.name)
	}()
	d.mu.Lock()
	d.duties[d.name] = 0
	d.mu.Unlock()
	for _, t := range d.terms {
		t.end(context.Canceled)
	}
	for _, t := range d.terms {
		for t.working {
			err = errors.Join(err, (<-d.ended).finish())
		}
	}
	v := d.currentView()
	if v.session == nil {
		return err
	}
	request := func(do func(context.Context) error) error {
		ctx, cancel := context.WithTimeout(context.Background(), leaveTimeout)
		defer cancel()
		return do(ctx)
	}
	failure := request(func(ctx context.Context) error { return d.announce(ctx, v.session) })
	for p := 0; p < d.partitions && failure == nil; p++ {
		if d.terms[p] != nil || v.Locks[d.lockName(p)] == v.session.ID() {
			failure = request(func(ctx context.Context) error { return v.session.Release(ctx, d.lockName(p)) })
		}
	}
	if failure != nil {
		d.log.Warn("cannot hand a duty over; others get it when this member's session ends", "duty", d.name, "error", failure)
	}
	return err
}
