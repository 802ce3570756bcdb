package proctest

import (
	"os"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Usage is what a process holds at one moment. Heap is in bytes.
type Usage struct{ Goroutines, Descriptors, Heap float64 }

// OwnUsage measures the test's process, after two collections, since the second empties the pools.
func OwnUsage(t testing.TB) Usage {
	var memory runtime.MemStats
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&memory)
	open, err := os.ReadDir("/dev/fd")
	require.NoError(t, err)
	return Usage{float64(runtime.NumGoroutine()), float64(len(open)), float64(memory.HeapAlloc)}
}

// AssertFlat compares the least of the second quarter with the least of the last. The first is for warming up.
func AssertFlat(t testing.TB, samples []Usage, slack Usage) {
	t.Helper()
	quarter := len(samples) / 4
	require.Positive(t, quarter)
	least := func(part []Usage) Usage {
		u := part[0]
		for _, s := range part {
			u = Usage{min(u.Goroutines, s.Goroutines), min(u.Descriptors, s.Descriptors), min(u.Heap, s.Heap)}
		}
		return u
	}
	early, late := least(samples[quarter:2*quarter]), least(samples[3*quarter:])
	t.Logf("goroutines, descriptors and bytes of heap: early %.0f, late %.0f", early, late)
	assert.LessOrEqual(t, late.Goroutines, early.Goroutines+slack.Goroutines)
	assert.LessOrEqual(t, late.Descriptors, early.Descriptors+slack.Descriptors)
	assert.LessOrEqual(t, late.Heap, early.Heap+slack.Heap)
}
