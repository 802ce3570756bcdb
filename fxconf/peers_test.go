//go:build integration

package fxconf_test

import (
	"encoding/json"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEachFormatAgreesWithAnIndependentParser(t *testing.T) {
	for _, format := range []string{"json", "yaml", "toml", "properties", "hocon"} {
		t.Run(format, func(t *testing.T) {
			var texts []string
			for _, s := range samplesOf(format, 1000) {
				texts = append(texts, s.Text)
			}
			node := exec.CommandContext(t.Context(), "node", "../internal/tools/node/parse-config.mjs", format)
			node.Stdin, node.Stderr = strings.NewReader(compact(texts)), t.Output()
			out, err := node.Output()
			require.NoError(t, err)
			var theirs []json.RawMessage
			require.NoError(t, json.Unmarshal(out, &theirs))
			for i, text := range texts {
				require.JSONEq(t, string(theirs[i]), read(t, format, text), text)
			}
		})
	}
}

func TestDotEnvAgreesWithTheShell(t *testing.T) {
	for _, s := range samplesOf("env", 500) {
		names := sortedKeys(s.Want)
		shell := exec.CommandContext(t.Context(), "sh", "-c", s.Text+`printf '%s\0' "$`+strings.Join(names, `" "$`)+`"`)
		shell.Env = []string{}
		out, err := shell.Output()
		require.NoError(t, err, s.Text)
		theirs := map[string]string{}
		for i, value := range strings.Split(string(out), "\x00")[:len(names)] {
			theirs[names[i]] = value
		}
		require.JSONEq(t, compact(theirs), read(t, "env", s.Text), s.Text)
	}
}
