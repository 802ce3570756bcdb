package supervision

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/fxkit/fxkit/internal/shared/fxgraph"
)

// Swapper is the supervisor, as a registry that redeploys sees it. service.Module provides it.
// Services are known by the calls that have added them.
type Swapper interface {
	// Expect says that services will be added where the construction is now. check is called once that has ended.
	Expect(check func() error)
	// Begin waits for the application's start. From then on, late calls may add services. There is one swap at a time.
	Begin(context.Context) (Swap, error)
	// Fail ends the application.
	Fail(error)
}

// Swap replaces some services with others while the application runs. Until it is sealed, snapshots and
// probes show the old ones as they were, and after that only the new ones.
type Swap interface {
	// Plan orders the new services. It is given what is to go, and calls relink, which may change the inputs of any call.
	Plan(leaving []*fxgraph.Call, relink func()) error
	// Start returns once the new services run, except the services of the held calls and whatever waits for them.
	Start(ctx context.Context, held []*fxgraph.Call, tolerance Tolerance) error
	// Stop stops services for good, in order, and returns what has gone wrong. limit bounds each service that has no StopTimeout.
	Stop(calls []*fxgraph.Call, limit time.Duration) error
	// Seal fails if a new service has failed, or the application is stopping.
	Seal() error
	// Commit hands the messages over.
	Commit()
	// End forgets the services that have been replaced, or else the new ones. They must have been stopped.
	End(relink func())
	// Context ends when the application begins to stop.
	Context() context.Context
}

// Tolerance says which new services may fail without failing the swap. They are then treated as at any other time.
// Its zero value tolerates only a non-critical service whose predecessor has failed too.
type Tolerance struct {
	// NonCritical tolerates all non-critical services, except those that the call Except has added.
	NonCritical bool
	Except      *fxgraph.Call
	// All is for a swap that has nothing to go back to.
	All bool
}

// Rebuild is how a service that has failed comes back as a new value.
type Rebuild struct {
	// Failed is called at once, and must not block.
	Failed func()
	// Run is called after the policy's pause. It does nothing if the service has been replaced meanwhile.
	// last says that the policy allows no other attempt.
	Run func(ctx context.Context, last bool) error
}

// Owned is a subscription. Owner is the same for its successor.
type Owned struct {
	Owner  string
	Handle any
}

// Handover is the broker's part in a [Swap].
type Handover interface {
	// Switch gives each message to the new subscriptions from now on, beginning with those that the old ones hold.
	Switch()
	// End removes the old subscriptions, or the new ones if there was no Switch. Its error counts the messages that are lost.
	End() error
}

// Staged is the key under which the context of a new service holds an *atomic.Bool, which is true until the swap is over.
type Staged struct{}

// IsStaged reports whether ctx is that of a new service whose swap is still to be committed.
func IsStaged(ctx context.Context) bool {
	staged, _ := ctx.Value(Staged{}).(*atomic.Bool)
	return staged != nil && staged.Load()
}
