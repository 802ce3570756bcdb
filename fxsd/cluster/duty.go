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

const maxPartitions = 4096

// duty is one call of Lead or Share. Each partition has a lock in the backend, and a member works on a partition only while it holds that lock.
//
// There is no coordinator. Each member announces its duties, works out from the same view who should own what,
// and reconciles its own locks with that whenever the view changes. When B joins A, which has both of two partitions:
//
//	A                                       B
//	ends the term of 1 with ErrMoved        wants 1, but sees that it is locked
//	releases 1 when the work has returned
//	                                        acquires 1, and begins a term with a greater token
//
// Only the goroutine of runDuty changes the fields. A term's goroutine calls work, and reports on ended.
type duty struct {
	*Cluster
	name       string
	partitions int
	sticky     bool // for Lead: every member wants the lock, so whoever has it keeps it
	work       Work

	terms map[int]*term
	ended chan outcome
	// owners is the member for each partition, as assigned among the eligible members.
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
	d.Cluster = c
	d.terms = map[int]*term{}
	d.released = map[int]bool{}
	d.ended = make(chan outcome, d.partitions)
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
			if err := d.finishEnded(o); err != nil {
				return err
			}
		case <-v.changed:
		case <-retry:
		case <-ctx.Done():
		}
	}
	return nil
}

// finishEnded finishes first and every other outcome that is waiting, up to the first error.
func (d *duty) finishEnded(first outcome) error {
	err := first.finish()
	for err == nil && len(d.ended) > 0 {
		err = (<-d.ended).finish()
	}
	return err
}

// finish notes that the work has returned, and returns its error, unless that is only the end of its context.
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
			eligible = append(eligible, m.ID)
			countsDiffer = countsDiffer || n != d.partitions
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
	return func(partition int) bool { return v.hasMinMembers && (d.sticky || d.owners[partition] == d.Self()) }
}

// reconcile takes the steps that the view calls for, and reports false if any has to be tried again.
func (d *duty) reconcile(ctx context.Context, v view) (settled bool, _ error) {
	wants := d.wants(v)
	for p, t := range d.terms { // first, since requests can take long
		if d.hasLost(t, v) {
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
	settled = true
	for p := range d.partitions {
		done, err := d.reconcilePartition(ctx, v, p, wants(p))
		if err != nil {
			return false, err
		}
		settled = settled && done
	}
	return settled, nil
}

// hasLost reports whether the view shows that a term is over. A view from before the term began cannot show its lock.
func (d *duty) hasLost(t *term, v view) bool {
	return t.session != v.session || v.Index >= t.Token && v.Locks[d.lockName(t.Partition)] != t.session.ID()
}

// reconcilePartition releases a lock whose term is over, and acquires a lock that is wanted and free.
func (d *duty) reconcilePartition(ctx context.Context, v view, p int, wanted bool) (settled bool, _ error) {
	t := d.terms[p]
	if t != nil && (t.working || t.ctx.Err() == nil) {
		return true, nil
	}
	holder := v.Locks[d.lockName(p)]
	ours := holder == v.session.ID()
	// A lock that is ours without a term comes from a request whose answer was lost.
	orphaned := ours && !wanted && !d.released[p]
	if t != nil || orphaned {
		if err := v.session.Release(ctx, d.lockName(p)); err != nil {
			return false, err
		}
		delete(d.terms, p)
		d.released[p] = true
	}
	if !wanted || holder != "" && !ours {
		return true, nil
	}
	token, err := v.session.Acquire(ctx, d.lockName(p))
	delete(d.released, p)
	if err != nil || token == 0 {
		return false, err
	}
	d.begin(ctx, &term{Term: Term{p, token}, session: v.session, working: true})
	return true, nil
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
