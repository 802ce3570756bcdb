//go:build unix

package main

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/internal/testkit/proctest"
)

func TestTheBinary(t *testing.T) {
	binary := proctest.Build(t)

	t.Run("finishes a request in flight on SIGTERM", func(t *testing.T) {
		p := proctest.Start(t, []string{"PORT=0"}, binary)
		address := p.Await(`address=(\S+)`)
		conn, err := net.Dial("tcp", address)
		require.NoError(t, err)
		defer func() { _ = conn.Close() }()
		replies := bufio.NewReader(conn)
		exchange := func(request string) string {
			_, err := io.WriteString(conn, request)
			require.NoError(t, err)
			res, err := http.ReadResponse(replies, nil)
			require.NoError(t, err)
			defer func() { _ = res.Body.Close() }()
			body, err := io.ReadAll(res.Body)
			require.NoError(t, err)
			return fmt.Sprint(res.StatusCode, " ", string(body))
		}
		assert.Equal(t, "200 Hello world!", exchange("GET /hello HTTP/1.1\r\nHost: x\r\n\r\n"))

		// "100 Continue" shows that the server has taken this request and waits for its body.
		assert.Equal(t, "100 ", exchange("GET /hello HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\nTransfer-Encoding: chunked\r\n\r\n"))
		p.Signal(syscall.SIGTERM)
		require.Eventually(t, func() bool {
			other, err := net.Dial("tcp", address)
			return err != nil || other.Close() != nil
		}, time.Minute, time.Millisecond, "the listener closes")
		assert.Equal(t, "200 Hello world!", exchange("0\r\n\r\n"))
		status, stderr := p.Wait()
		assert.Equal(t, 0, status, stderr)
	})

	t.Run("names a taken port", func(t *testing.T) {
		taken, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		defer func() { _ = taken.Close() }()
		status, stderr := proctest.Start(t, []string{fmt.Sprint("PORT=", taken.Addr().(*net.TCPAddr).Port)}, binary).Wait()
		assert.Equal(t, 1, status)
		assert.Contains(t, stderr, taken.Addr().String())
	})

	t.Run("refuses bad configuration before it listens", func(t *testing.T) {
		good, err := files.ReadFile("resources/config.json")
		require.NoError(t, err)
		for _, c := range []struct{ old, new, want string }{
			{`"routes": [`, `"routes" [`, "config.json:4: invalid JSON"},
			{"app.HelloWorld", "app.HeloWorld", `config.json:10: registry:routes.hello-world-route.main: no component is named "example.app.HeloWorldRoute"; did you mean`},
			{`"id": "hello-`, `"id": "helo-`, `config.json:5: apiServer.routes[0].id: no handler is named "helo-world-route"`},
			{`"Hello world!"`, "[1]", "config.json:14: accessing-configuration-route.content: "},
			{"$env:PORT:int:8080", "80a", `config.json:3: apiServer.http.port: "80a"`},
		} {
			dir := t.TempDir()
			require.NoError(t, os.WriteFile(filepath.Join(dir, "config.json"), []byte(strings.Replace(string(good), c.old, c.new, 1)), 0o600))
			status, stderr := proctest.Start(t, []string{"PORT=0"}, binary, "--resources", dir).Wait()
			assert.Equal(t, 1, status)
			assert.Contains(t, stderr, c.want)
			assert.Equal(t, 1, strings.Count(stderr, "\n"), stderr)
		}
		status, stderr := proctest.Start(t, nil, binary, "-conf", "gone.json").Wait()
		assert.Equal(t, 1, status)
		assert.Contains(t, stderr, "no meta configuration at gone.json")
	})
}
