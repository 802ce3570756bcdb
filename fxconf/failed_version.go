package fxconf

import (
	"time"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/reload"
)

// failedVersion is a version whose components did not start. A call of Reload always tries it again. Automatic
// reloads do so only after a pause that doubles, or never if the attempt would stop a running component.
type failedVersion struct {
	root  *tree.Node
	err   error
	pause time.Duration // 0 for never
	since time.Time
}

// after returns what to remember once a transaction on next has been undone.
func (f failedVersion) after(next *snapshot, undone reload.Undone, err error) failedVersion {
	if !undone.Transient {
		return failedVersion{}
	}
	now := failedVersion{root: next.root, err: err, since: time.Now()}
	switch {
	case undone.Costly:
	case f.root != nil && tree.Equal(f.root, next.root):
		now.pause = min(max(2*f.pause, time.Second), longestRetry)
	default:
		now.pause = time.Second
	}
	return now
}

func (f failedVersion) holdsBack(next *snapshot) bool {
	return f.root != nil && (f.pause == 0 || time.Since(f.since) < f.pause) && tree.Equal(f.root, next.root)
}
