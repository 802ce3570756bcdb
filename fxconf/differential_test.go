package fxconf_test

import (
	"encoding/json"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"
	"github.com/stretchr/testify/require"
)

// read returns a text's values as JSON.
func read(t *testing.T, format, text string) string {
	t.Helper()
	resources := files{"application." + format: text}.resources()
	require.NoError(t, loadErr(t, resources), text)
	return revealed(load(t, resources))
}

func TestEachFormatGivesBackWhatWasWritten(t *testing.T) {
	for _, format := range []string{"json", "yaml", "toml", "properties", "env", "hocon"} {
		t.Run(format, func(t *testing.T) {
			for _, s := range samplesOf(format, 300) {
				require.JSONEq(t, compact(s.Want), read(t, format, s.Text), s.Text)
			}
		})
	}
}

func TestJSONAgreesWithTheStandardLibraryOnDamagedText(t *testing.T) {
	w := writer{rand.New(rand.NewPCG(1, 2))}
	for _, s := range samplesOf("json", 1000) {
		text := []rune(s.Text)
		at := 1 + w.IntN(len(text)-1)
		damaged := string(text[:at]) + w.oneOf("", `"`, `\`, "0", "e", ".", "-", ":", "{", "\n") + string(text[at+w.IntN(2):])
		var want any
		if json.Unmarshal([]byte(damaged), &want) == nil && strings.Count(damaged, `"k`) == strings.Count(compact(want), `"k`) { // a repeated key merges
			require.JSONEq(t, compact(want), read(t, "json", damaged), damaged)
		} else if !json.Valid([]byte(damaged)) && !strings.Contains(damaged, "//") && !trailingComma(damaged) {
			require.Error(t, loadErr(t, fromJSON(damaged)), damaged)
		}
	}
}

func trailingComma(text string) bool {
	text = strings.Join(strings.Fields(text), "")
	return strings.Contains(text, ",]") || strings.Contains(text, ",}")
}

func TestTOMLRefusesTheRedefinitionsThatTheLibrarysDecoderDoes(t *testing.T) {
	w := writer{rand.New(rand.NewPCG(1, 3))}
	refused := 0
	for range 3000 {
		text := ""
		for range 2 + w.IntN(3) {
			key := w.oneOf("a", "b", "a.a", "a.b", "a.b.a", "b.a")
			text += strings.ReplaceAll(w.oneOf("[K]", "[K]", "[[K]]", "K = 1", "K = {}", "K = [{}]", "K = {a.b = 1, a.a = 2}", "c = {K = 1, a.b = 2}"), "K", key) + "\n"
		}
		var want map[string]any
		if toml.Unmarshal([]byte(text), &want) == nil {
			require.JSONEq(t, compact(want), read(t, "toml", text), text)
			continue
		}
		refused++
		require.ErrorContains(t, loadErr(t, files{"application.toml": text}.resources()), "is already defined", text)
	}
	require.InDelta(t, 1500, refused, 1200, "both outcomes are tried")
}
