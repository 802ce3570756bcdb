package main

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/internal/testkit/proctest"
)

func TestTheEditsThatTheFileSuggests(t *testing.T) {
	p := proctest.Start(t, []string{"PORT=0"}, proctest.Build(t))
	file, url := p.Await(`^edit (\S+)`), p.Await(`component=apiServer .*url=(\S+)`)
	load := proctest.StartLoad(t, url+"/stock", 0)
	text := original
	edit := func(logged string, oldAndNew ...string) {
		text = strings.NewReplacer(oldAndNew...).Replace(text)
		next := filepath.Join(filepath.Dir(file), "next")
		require.NoError(t, os.WriteFile(next, []byte(text), 0o600))
		require.NoError(t, os.Rename(next, file))
		p.Await(logged)
		load.Await(5)
	}
	get := func(path string) string {
		_, body := proctest.Get(http.DefaultClient, url+path)
		return body
	}

	edit(`redeployed.*rebuilt="store \(store.name changed\), stocktaker \(it depends on store\), stock `, "= north", "= south")
	edit(`reload refused.*is undone: store: the warehouse does not answer`, "= south", "= offline")
	assert.Equal(t, "12 tea in south\n", get("/stock"))
	edit(`rebuilt="stocktaker \(stocktaker.every changed\)"`, "= offline", "= south", "5s", "1s")
	edit(`added=hours`, "# hours", "hours", "# { id", "{ id")
	assert.Equal(t, "9 to 5", get("/hours"))
	edit(`removed=stocktaker`, "stocktaker.main = Stocktaker", "")

	load.Stop()
	p.Signal(syscall.SIGTERM)
	status, log := p.Wait()
	assert.Zero(t, status, log)
	assert.NotContains(t, log, "WARN")
	assert.NoFileExists(t, file)
}
