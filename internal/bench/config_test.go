package bench_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"testing"
	"testing/fstest"

	"github.com/spf13/viper"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxconf"
)

// document has ten keys to a section and ten sections to a group. One value in 50 is a reference.
func document(b *testing.B, keys int) []byte {
	root := map[string]map[string]map[string]any{}
	for i := range keys {
		group, section := fmt.Sprint("group", i/100), fmt.Sprint("section", i/10%10)
		if root[group] == nil {
			root[group] = map[string]map[string]any{}
		}
		if root[group][section] == nil {
			root[group][section] = map[string]any{}
		}
		value := []any{fmt.Sprint("some text ", i), i, i%2 == 0}[i%3]
		if i%50 == 49 {
			value = []string{"$ref:group0.section0.key0", "$env:NOT_SET:int:8080"}[i/50%2]
		}
		root[group][section][fmt.Sprint("key", i%10)] = value
	}
	data, err := json.MarshalIndent(root, "", "  ")
	require.NoError(b, err)
	return data
}

func load(b *testing.B, data []byte) func() {
	files := fxconf.Resources(fstest.MapFS{"application.json": {Data: data}})
	return func() {
		_, err := fxconf.Load(b.Context(), files)
		require.NoError(b, err)
	}
}

// Each run is of several loads, so that it pays for its own garbage.
const loads = 10

func BenchmarkLoad5000(b *testing.B) {
	data := document(b, 5000)
	compare(b, loads,
		contender{"fxkit", repeat(loads, load(b, data))},
		contender{"viper", repeat(loads, func() {
			v := viper.New()
			v.SetConfigType("json")
			require.NoError(b, v.ReadConfig(bytes.NewReader(data)))
			require.NotEmpty(b, v.AllSettings())
		})},
		contender{"json", repeat(loads, func() { require.NoError(b, json.Unmarshal(data, new(map[string]any))) })},
	)
}

func BenchmarkLoadScaling(b *testing.B) {
	compare(b, loads, contender{"n50000", repeat(loads, load(b, document(b, 50_000)))}, contender{"n5000", repeat(loads, load(b, document(b, 5000)))})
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
