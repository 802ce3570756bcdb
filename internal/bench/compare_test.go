package bench_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

type contender struct {
	name string
	run  func()
}

// compare runs the contenders in turn, in a new order each round, so that a busy moment of the
// machine hits them alike. It reports each one's median time, and the first's over each other's.
func compare(b *testing.B, opsPerRun int, contenders ...contender) {
	times := make([][]float64, len(contenders))
	for b.Loop() {
		for _, i := range rand.Perm(len(contenders)) {
			began := time.Now()
			contenders[i].run()
			times[i] = append(times[i], float64(time.Since(began)))
		}
	}
	b.ReportMetric(0, "ns/op")
	for i, c := range contenders {
		b.ReportMetric(median(times[i])/float64(opsPerRun), c.name+"-ns")
		if i > 0 {
			b.ReportMetric(median(times[0])/median(times[i]), contenders[0].name+"/"+c.name)
		}
	}
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// repeat makes a run long enough to time.
func repeat(n int, op func()) func() {
	return func() {
		for range n {
			op()
		}
	}
}
