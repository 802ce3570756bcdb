package fxtest

import (
	"context"
	"fmt"
	"runtime/pprof"
	"slices"
	"strings"
	"time"
)

// label marks the goroutines of one application. A goroutine inherits its
// creator's profiler labels, which tells ours from those of parallel tests.
type label string

const labelKey = "fxtest"

func newLabel(a *App) label { return label(fmt.Sprintf("%p-%d", a, time.Now().UnixNano())) }

func (l label) do(fn func()) {
	pprof.Do(context.Background(), pprof.Labels(labelKey, string(l)), func(context.Context) { fn() })
}

// leakedStacks returns the stacks of the marked goroutines that do not end soon.
func (l label) leakedStacks() string {
	const maxPause = time.Second
	for pause := time.Millisecond; ; pause *= 2 {
		var profile strings.Builder
		_ = pprof.Lookup("goroutine").WriteTo(&profile, 1) // a Builder cannot fail
		stacks := slices.DeleteFunc(strings.Split(profile.String(), "\n\n"), func(stack string) bool {
			// fx's first wait for a signal starts this one, for the life of the process.
			return !strings.Contains(stack, fmt.Sprintf("%q:%q", labelKey, l)) || strings.Contains(stack, "os/signal.loop")
		})
		if len(stacks) == 0 || pause > maxPause {
			return strings.Join(stacks, "\n\n")
		}
		time.Sleep(pause)
	}
}
