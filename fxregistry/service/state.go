package service

import (
	"fmt"
	"time"
)

// State is where a service is in its life.
//
//	New ──▶ Starting ──▶ Running ──▶ Stopping ──▶ Terminated
//	         ▲  │          │           │
//	         │  ├──────────┤           │
//	         │  ▼          ▼           │
//	      Restarting     Failed ◀──────┘
//
// A service whose turn never came stays New. One whose start was cancelled goes
// to Terminated, as does one that has no Stop when its Run has finished. A service
// that has Failed stays so, though it still gets its Stop in its turn.
type State uint8

// The states.
const (
	StateNew State = iota
	StateStarting
	StateRunning
	StateRestarting
	StateStopping
	StateTerminated
	StateFailed
)

func (s State) String() string {
	names := [...]string{"new", "starting", "running", "restarting", "stopping", "terminated", "failed"}
	if int(s) >= len(names) {
		return fmt.Sprintf("State(%d)", s)
	}
	return names[s]
}

// MarshalText returns the state's name.
func (s State) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// Status describes one service, or one fx.Lifecycle hook.
type Status struct {
	Name  string
	State State
	// Since is when it entered the state.
	Since    time.Time
	Critical bool
	Hook     bool
	// Needs names the services that it depends on: directly, through plain constructors, or by [After].
	Needs []string
	// WaitsFor names the services that it waits for because of a hook or a [Phase], and does not need.
	// A list of more than 100 names is shared by the statuses of one snapshot, and may then overlap the other.
	WaitsFor []string

	// Began is when its latest start began.
	Began               time.Time
	StartTook, StopTook time.Duration
	Restarts            int
	// Generation is 0 unless a registry may redeploy it. It is 1 for a value from the start, and else the number of the redeployment that made it.
	Generation int
	// Err is its latest failure, even if it has been restarted since.
	Err error
}

// Event is a change of state.
type Event struct {
	Service  string
	From, To State
	At       time.Time
	// Err is the failure that caused the change, if one did.
	Err error
}

// PanicError is the failure of a service that panicked.
type PanicError struct {
	Value any
	Stack []byte
}

func (p *PanicError) Error() string { return fmt.Sprintf("panic: %v", p.Value) }

// Unwrap returns the panic's value, if that is an error.
func (p *PanicError) Unwrap() error {
	err, _ := p.Value.(error)
	return err
}
