package fxconf_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxconf"
)

type conformanceCase struct {
	Name     string
	Config   json.RawMessage
	Layers   []string
	Files    files
	Modules  map[string]json.RawMessage
	Env, Sys map[string]string
	Expect   json.RawMessage
	Error    any
}

func conformanceCases(t testing.TB, file string) (cases []conformanceCase) {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", "conformance", file))
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(data, &cases))
	require.NotEmpty(t, cases)
	return cases
}

func (c conformanceCase) options(t *testing.T) []fxconf.Option {
	dir := c.Files.write(t, t.TempDir())
	var list []string
	store := func(name, format, text string) {
		files{name: text}.write(t, dir)
		list = append(list, fmt.Sprintf(`{"type": "file", "format": %q, "config": {"path": %s}}`, format, quoted(filepath.Join(dir, name))))
	}
	for i, text := range c.Layers {
		store(fmt.Sprintf("layer%d.conf", i), "hocon", text)
	}
	if c.Config != nil {
		store("root.json", "json", string(c.Config))
	}
	for name, body := range c.Modules {
		files{"modules/" + name + ".json": string(body)}.write(t, dir)
	}
	opts := []fxconf.Option{stores(strings.Join(list, ",")), fxconf.ResourceDir(dir)}
	for name, value := range c.Env {
		opts = append(opts, fxconf.Env(name, value))
	}
	for name, value := range c.Sys {
		opts = append(opts, fxconf.Property(name, value))
	}
	return opts
}

// exactly decodes JSON so that equal numbers are equal however they are spelled, and no others.
func exactly(t *testing.T, data []byte) map[string]any {
	var respell func(any) any
	respell = func(v any) any {
		switch v := v.(type) {
		case json.Number:
			r, _ := new(big.Rat).SetString(string(v))
			return json.Number(r.RatString())
		case []any:
			for i := range v {
				v[i] = respell(v[i])
			}
		case map[string]any:
			for key := range v {
				v[key] = respell(v[key])
			}
		}
		return v
	}
	var doc map[string]any
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	require.NoError(t, decoder.Decode(&doc))
	respell(doc)
	return doc
}

func TestConformance(t *testing.T) {
	for _, c := range append(conformanceCases(t, "hocon.json"), conformanceCases(t, "references.json")...) {
		t.Run(c.Name, func(t *testing.T) {
			if c.Error != nil {
				word, _ := c.Error.(string)
				assert.ErrorContains(t, loadErr(t, c.options(t)...), word)
				return
			}
			got, want := exactly(t, []byte(revealed(load(t, c.options(t)...)))), exactly(t, c.Expect)
			if c.Config == nil {
				assert.Equal(t, want, got)
			}
			for key := range want {
				assert.Equal(t, want[key], got[key], key)
			}
		})
	}
}

// survives loads what may be anything. What loads must print, masked or not.
func survives(t *testing.T, opts ...fxconf.Option) {
	conf, err := fxconf.Load(t.Context(), append(opts, fxconf.Env("V", `["a", 1]`), fxconf.Property("p", "$env:V:array"))...)
	if err != nil {
		require.NotEmpty(t, err.Error())
		return
	}
	for _, view := range []fxconf.View{{}, {Reveal: true}, {Unresolved: true}} {
		require.True(t, json.Valid(conf.JSON(view)))
	}
	_, err = conf.Explain("")
	require.NoError(t, err)
	conf.Report()
}

func FuzzHOCON(f *testing.F) {
	for _, c := range conformanceCases(f, "hocon.json") {
		f.Add(c.Layers[0], strings.Join(c.Layers[1:], "\n"))
	}
	f.Fuzz(func(t *testing.T, lower, upper string) {
		survives(t, files{"reference.conf": lower, "application.conf": upper, "x.conf": upper}.resources())
	})
}

func FuzzReferences(f *testing.F) {
	for _, c := range conformanceCases(f, "references.json") {
		f.Add(string(c.Config), "$ref:a:int:${b:{V}}")
	}
	f.Fuzz(func(t *testing.T, root, text string) {
		module := fmt.Sprintf(`{"{MODULE_ID-}m": %s, %[1]s: 1}`, quoted(text))
		survives(t, files{"application.json": root, "modules/pick/a.json": module, "reference.json": module}.resources())
	})
}

func FuzzFormats(f *testing.F) {
	for _, text := range samples() {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for name := range samples() {
			survives(t, files{name: text}.resources())
		}
	})
}

// FuzzJSON holds the JSON reader against the standard library's.
func FuzzJSON(f *testing.F) {
	for _, seed := range []string{`{"a": [1, -2.5e3, true, null, "\u00e9\n"], "b": {}}`, "[01]", `"\x"`, "[1 2]", `{"a" 1}`, "nul"} {
		f.Add(seed)
	}
	trailingComma := regexp.MustCompile(`,\s*[\]}]`)
	f.Fuzz(func(t *testing.T, value string) {
		text := `{"v": ` + value + "\n}"
		conf, err := fxconf.Load(t.Context(), fromJSON(text))
		var want, got any
		switch {
		case strings.ContainsAny(text, "$_") || strings.Contains(text, `\u00`) && strings.Contains(text, "24") || !utf8.ValidString(text):
		case !json.Valid([]byte(text)):
			require.True(t, err != nil || strings.Contains(text, "/") || trailingComma.MatchString(text), "it was accepted")
		case err != nil:
			require.ErrorContains(t, err, "nested more than")
		case json.Unmarshal([]byte(text), &want) == nil && strings.Count(text, "{") < 3: // objects under one key are merged here
			require.NoError(t, json.Unmarshal([]byte(revealed(conf)), &got))
			require.Equal(t, want, got)
		}
	})
}

func FuzzPaths(f *testing.F) {
	f.Add(`a\`, `b.c`)
	f.Add(`\.`, `\\`)
	f.Add(`.`, ``)
	f.Fuzz(func(t *testing.T, outer, inner string) {
		for _, key := range []string{outer, inner} {
			if !utf8.ValidString(key) || strings.HasPrefix(key, "\x00") || key == "_nullify" { // no path names these
				return
			}
		}
		text, err := json.Marshal(map[string]any{"top": map[string]any{outer: map[string]int{inner: 1}}})
		require.NoError(t, err)
		got, err := fxconf.Get[int](load(t, fxconf.AddStore(literal(text))), fxconf.Path("top", outer, inner))
		require.NoError(t, err)
		require.Equal(t, 1, got)
	})
}

type literal []byte

func (l literal) Read(context.Context) ([]fxconf.Document, error) {
	return []fxconf.Document{{Name: "literal", Data: l, Literal: true}}, nil
}

// FuzzUnits checks that whatever binds as a duration or a size comes back the same from its own text.
func FuzzUnits(f *testing.F) {
	for _, text := range []string{"2 minutes", "1h30m", "1e3", "10 MB", ".5KiB", "9e99 d"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		conf, err := fxconf.Load(t.Context(), fxconf.Set("v", text))
		if err != nil {
			return
		}
		comesBack[time.Duration](t, conf)
		comesBack[fxconf.ByteSize](t, conf)
	})
}

func comesBack[T fmt.Stringer](t *testing.T, conf *fxconf.Config) {
	if first, err := fxconf.Get[T](conf, "v"); err == nil {
		again, err := fxconf.Get[T](load(t, fxconf.Set("v", first.String())), "v")
		require.NoError(t, err)
		require.Equal(t, first, again)
	}
}
