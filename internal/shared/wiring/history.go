package wiring

import (
	"slices"
	"sync"
	"time"

	"github.com/fxkit/fxkit/internal/leaf/callback"
)

// Redeployment is the record of one, whether it has succeeded or been undone.
type Redeployment struct {
	// Generation is that of the values which it has made.
	Generation int
	// ByReload is false if it has brought back what had failed, or had been stopped.
	ByReload                bool
	Began                   time.Time
	Took                    time.Duration
	Added, Removed, Rebuilt []Redeployed
	// Err is why it was undone. StopErr is what went wrong in stopping the values that were no longer needed.
	Err, StopErr error
}

// Outcome is "done" or "undone".
func (r Redeployment) Outcome() string {
	if r.Err != nil {
		return "undone"
	}
	return "done"
}

// Redeployed is one entry's part in a [Redeployment].
type Redeployed struct {
	ID string
	// Why names a path or another entry, and never a value.
	Why string
}

func (r Redeployed) String() string {
	if r.Why == "" {
		return r.ID
	}
	return r.ID + " (" + r.Why + ")"
}

// History keeps the latest redeployments. Its zero value is empty.
type History struct {
	// Listeners are told of each.
	Listeners callback.List[func(Redeployment)]

	mu      sync.Mutex
	records []Redeployment
}

// Add records one.
func (h *History) Add(r Redeployment) {
	const kept = 50
	h.mu.Lock()
	h.records = slices.Insert(h.records[:min(len(h.records), kept-1)], 0, r)
	h.mu.Unlock()
	for fn := range h.Listeners.All {
		fn(r)
	}
}

// Latest returns them, the newest first.
func (h *History) Latest() []Redeployment {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.records)
}
