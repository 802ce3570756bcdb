package bench_test

import (
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxconf"
)

func load(b *testing.B, format string, all []section) func() {
	files := fxconf.Resources(fstest.MapFS{"application." + format: {Data: write(b, format, all)}})
	return func() {
		_, err := fxconf.Load(b.Context(), files)
		require.NoError(b, err)
	}
}

// Each run is of several loads, so that it pays for its own garbage.
const loads = 10

func inEachFormat(b *testing.B, run func(b *testing.B, format string)) {
	for _, format := range []string{"json", "yaml", "toml", "properties", "env", "hocon"} {
		b.Run(format, func(b *testing.B) { run(b, format) })
	}
}

func BenchmarkLoad5000(b *testing.B) {
	all := sections(5000, 10)
	inEachFormat(b, func(b *testing.B, format string) {
		compare(b, loads, contender{"fxkit", repeat(loads, load(b, format, all))}, contender{"viper", repeat(loads, loadWithViper(b, format, all))})
	})
}

// BenchmarkLoadScaling has all keys in one section.
func BenchmarkLoadScaling(b *testing.B) {
	inEachFormat(b, func(b *testing.B, format string) {
		compare(b, loads,
			contender{"n50000", repeat(loads, load(b, format, sections(50_000, 50_000)))},
			contender{"n5000", repeat(loads, load(b, format, sections(5000, 5000)))},
		)
	})
}

func BenchmarkLiveGet(b *testing.B) {
	conf, err := fxconf.Load(b.Context(), fxconf.Set("db.host", "h"))
	require.NoError(b, err)
	live, err := fxconf.NewLive[struct{ Host string }](conf, "db")
	require.NoError(b, err)
	b.ReportAllocs()
	for b.Loop() {
		live.Get()
	}
}
