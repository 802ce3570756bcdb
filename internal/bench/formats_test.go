package bench_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/magiconair/properties"
	"github.com/spf13/viper"
	"github.com/stretchr/testify/require"
)

// section is the keys under one path.
type section struct {
	path   []string
	values map[string]any
}

// sections has the given number of keys to a section, and ten sections to a group. One value in 50 is a reference.
func sections(keys, perSection int) (all []section) {
	for i := range keys {
		if i%perSection == 0 {
			all = append(all, section{[]string{fmt.Sprint("group", len(all)/10), fmt.Sprint("section", len(all)%10)}, map[string]any{}})
		}
		value := []any{fmt.Sprint("some text ", i), i, i%2 == 0}[i%3]
		if i%50 == 49 {
			value = []string{"$env:NOT_SET:string:text", "$env:NOT_SET:int:8080"}[i/50%2]
		}
		all[len(all)-1].values[fmt.Sprint("key", i%perSection)] = value
	}
	return all
}

func write(b *testing.B, format string, all []section) []byte {
	var out bytes.Buffer
	root := map[string]map[string]any{}
	for _, s := range all {
		group, name := s.path[0], s.path[1]
		if root[group] == nil && format == "yaml" {
			fmt.Fprintf(&out, "%s:\n", group)
		}
		if root[group] == nil {
			root[group] = map[string]any{}
		}
		root[group][name] = s.values
		layout := map[string][3]string{ // what opens a section, a line in it, and what closes it
			"yaml":       {"  " + name + ":\n", "    %s: %v\n"},
			"toml":       {"[" + group + "." + name + "]\n", "%s = %#v\n"},
			"properties": {"", group + "." + name + ".%s=%v\n"},
			"env":        {"", group + "_" + name + "_%s=%#v\n"},
			"hocon":      {group + "." + name + " {\n", "  %s = %#v\n", "}\n"},
		}[format]
		out.WriteString(layout[0])
		for _, key := range slices.Sorted(maps.Keys(s.values)) {
			fmt.Fprintf(&out, layout[1], key, s.values[key])
		}
		out.WriteString(layout[2])
	}
	if format != "json" {
		return out.Bytes()
	}
	data, err := json.MarshalIndent(root, "", "  ")
	require.NoError(b, err)
	return data
}

// propertiesCodec gives viper the format that it has moved out of its core, on the library that it used for it.
type propertiesCodec struct{ viper.Codec }

func (propertiesCodec) Decode(data []byte, root map[string]any) error {
	loaded, err := (&properties.Loader{Encoding: properties.UTF8, DisableExpansion: true}).LoadBytes(data)
	if err != nil {
		return err
	}
	for key, value := range loaded.Map() {
		path, object := strings.Split(key, "."), root
		for _, step := range path[:len(path)-1] {
			if object[step] == nil {
				object[step] = map[string]any{}
			}
			object = object[step].(map[string]any)
		}
		object[path[len(path)-1]] = value
	}
	return nil
}

// loadWithViper reads JSON in place of HOCON, which viper does not have.
func loadWithViper(b *testing.B, format string, all []section) func() {
	format = strings.Replace(format, "hocon", "json", 1)
	data := write(b, format, all)
	codecs := viper.NewCodecRegistry()
	require.NoError(b, codecs.RegisterCodec("properties", propertiesCodec{}))
	return func() {
		v := viper.NewWithOptions(viper.WithCodecRegistry(codecs))
		v.SetConfigType(format)
		require.NoError(b, v.ReadConfig(bytes.NewReader(data)))
		require.NotEmpty(b, v.AllSettings())
	}
}
