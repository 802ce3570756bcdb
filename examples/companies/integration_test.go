//go:build integration

package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxtest"
)

func TestAClientWithGeneratedTypesCompilesAndWorks(t *testing.T) {
	tools, err := filepath.Abs("../../internal/tools/node/node_modules/.bin")
	require.NoError(t, err)
	dir := t.TempDir()
	run := func(name string, args ...string) string {
		command := exec.CommandContext(t.Context(), name, args...)
		command.Dir = dir
		out, err := command.CombinedOutput()
		require.NoError(t, err, "%s", out)
		return string(out)
	}
	var document, log bytes.Buffer
	require.Zero(t, app.Run(t.Context(), compose, []string{"openapi"}, app.Resources(files), app.Output(&document, &log)), log.String())
	require.NoError(t, os.WriteFile(filepath.Join(dir, "openapi.json"), document.Bytes(), 0o600))
	require.NoError(t, os.CopyFS(dir, os.DirFS("testdata")))

	run(filepath.Join(tools, "openapi-typescript"), "openapi.json", "-o", "api.d.ts")
	run(filepath.Join(tools, "tsc"), "--strict", "--target", "es2022", "--module", "commonjs", "client.ts")
	url := fxtest.Start(t, compose, fxtest.Resources(files)).URL()
	assert.Equal(t, "GLOBEX NORWAY; INITECH NORWAY EMPLOYEE 3\n400 the field name is required\n", run("node", "-e", `require("./client.js").run(process.argv[1])`, url))
}
