package main_test

import (
	"go/format"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/internal/testkit/proctest"
)

func TestFxbusgen(t *testing.T) {
	binary := proctest.Build(t)
	run := func(dir string, args ...string) (string, bool) {
		cmd := exec.CommandContext(t.Context(), binary, args...)
		cmd.Dir = dir
		out, err := cmd.CombinedOutput()
		return string(out), err == nil
	}
	module := func(source string) string {
		dir := t.TempDir()
		require.NoError(t, os.WriteFile(filepath.Join(dir, "go.mod"), []byte("module example.com/shop\n\ngo 1.26\n"), 0o600))
		require.NoError(t, os.WriteFile(filepath.Join(dir, "shop.go"), []byte("package shop\n"+source), 0o600))
		return dir
	}

	t.Run("the checked-in output, which fxbus tests, is current", func(t *testing.T) {
		out, ok := run("../../internal/greeter", "-check", "Greeter")
		assert.True(t, ok, out)
	})

	t.Run("works where the package already uses its output", func(t *testing.T) {
		dir := module("var fxbus, _ = 1, StockBus()\ntype Stock interface{ Count(item string) (int, error) }")
		out, ok := run(dir, "-check", "Stock")
		assert.False(t, ok)
		assert.Contains(t, out, "stock_bus.go is out of date")
		for _, args := range [][]string{{"Stock"}, {"-check", "Stock"}} {
			out, ok = run(dir, args...)
			require.True(t, ok, out)
		}
		code, err := os.ReadFile(filepath.Join(dir, "stock_bus.go"))
		require.NoError(t, err)
		assert.Contains(t, string(code), `fxbus_2.NewEndpoint[string, int]("example.com/shop.Stock.Count", opts...)`)
		formatted, err := format.Source(code)
		require.NoError(t, err)
		assert.Equal(t, string(formatted), string(code))
		out, _ = run(dir, "-o", "shop.go", "Stock")
		assert.Contains(t, out, "shop.go was not written by fxbusgen")
	})

	t.Run("names every method that it cannot use", func(t *testing.T) {
		dir := module(`import "context"
			type Stock interface {
				A() int
				B(c []chan int)
				C(n int, ctx context.Context)
				D(Undefined)
				E() //fxbus:address same
				F() //fxbus:address same
				G() //fxbus:adress x
			}
			type Generic[T any] interface{ A(T) }`)
		out, ok := run(dir, "Stock", "Generic", "Stok")
		assert.False(t, ok)
		for _, want := range []string{
			"shop.go:4: A: a call can fail", "shop.go:5: B: a chan int cannot be sent", "shop.go:6: C: a context must be the first", "shop.go:7: D: one of its types",
			`shop.go:9: F: E has the address "same" too`, "shop.go:10: G: write the comment", "shop.go:12: Generic: it must be an interface", `did you mean "Stock"?`,
		} {
			assert.Contains(t, out, want)
		}
		assert.NoFileExists(t, filepath.Join(dir, "stock_bus.go"))
	})
}
