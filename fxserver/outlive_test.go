package fxserver_test

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxserver"
)

func TestAHandlerThatOutlivesItsRequestTouchesNoOther(t *testing.T) {
	entered, resume := make(chan struct{}), make(chan struct{})
	var late sync.WaitGroup
	giveUp := func(c *gin.Context) {
		c.Request.Header.Set("Abandoned", "yes")
		copied := c.Copy()
		late.Go(func() {
			close(entered)
			<-resume
			assert.Equal(t, "mine", copied.Param("id"))
			assert.NotEqual(t, "/other/:id", fxserver.Pattern(copied))
			data, _ := fxserver.Body(copied)
			assert.NotContains(t, string(data), "theirs")
		})
		<-entered
	}
	s := build(t, "",
		route{Path: "/slow/:id", Filters: []filter{{Handler: giveUp}}, Handler: say("")},
		route{Path: "/other/:id", Handler: func(c *gin.Context) {
			_, _ = fxserver.Body(c)
			close(resume)
			late.Wait()
			data, _ := fxserver.Body(c)
			say(string(data))(c)
		}},
	)
	s.send("POST /slow/mine", strings.NewReader("mine"))
	assert.Equal(t, "theirs id=2", brief(s.send("POST /other/2", strings.NewReader("theirs"))))
}

func TestAChainThatIsLeftOnAnotherGoroutineTouchesNoOtherRequest(t *testing.T) {
	entered, resume := make(chan struct{}), make(chan struct{})
	var late sync.WaitGroup
	s := build(t, "",
		route{Path: "/slow/:id", Handler: func(c *gin.Context) {
			close(entered)
			<-resume
			assert.Equal(t, "mine /slow/:id", c.Param("id")+" "+fxserver.Pattern(c))
			c.Set("trail", []string{"stray"})
			c.Header("Stray", "yes")
			_, err := c.Writer.WriteString("stray")
			assert.Error(t, err)
			fxserver.Fail(c, io.EOF)
		}, Filters: []filter{{Handler: func(c *gin.Context) {
			late.Go(c.Next)
			<-entered
			c.Status(http.StatusGatewayTimeout)
			c.Abort()
		}}}},
		route{Path: "/other/:id", Handler: func(c *gin.Context) {
			close(resume)
			late.Wait()
			say("other")(c)
		}},
	)
	first := s.send("GET /slow/mine", nil)
	second := s.send("GET /other/2", nil)
	assert.Equal(t, "504 ", brief(first))
	assert.Equal(t, "other id=2", brief(second))
	assert.Empty(t, first.Header().Get("Stray")+second.Header().Get("Stray"))
}

func TestAHandlerThatIsWrappedInATimeoutTouchesNoOtherRequest(t *testing.T) {
	for _, guarding := range []bool{false, true} {
		entered, resume := make(chan struct{}), make(chan struct{})
		var late sync.WaitGroup
		slow := func(c *gin.Context) {
			close(entered)
			<-resume
			assert.Equal(t, "ada", c.GetHeader("User"))
			_, _ = c.Writer.WriteString("ada's")
		}
		giveUpOn := func(h gin.HandlerFunc) gin.HandlerFunc {
			return func(c *gin.Context) {
				late.Go(func() { h(c) })
				<-entered
				c.Status(http.StatusServiceUnavailable)
			}
		}
		all := parts{route{Path: "/slow", Handler: giveUpOn(slow)}}
		if guarding {
			all = parts{route{Path: "/slow/*", Handler: giveUpOn(fxserver.Next)}, route{Path: "/slow", Handler: slow}}
		}
		s := build(t, "", append(all, route{Path: "/other", Handler: func(c *gin.Context) {
			close(resume)
			late.Wait()
			say("bo's")(c)
		}})...)
		first := s.send("GET /slow", nil, "User", "ada")
		assert.Equal(t, "bo's", s.ask("GET /other", "User", "bo"))
		assert.Equal(t, "503 ", brief(first))
	}
}

func TestACopyKnowsItsRequestAfterAFilterHasClonedThat(t *testing.T) {
	s := build(t, "", filter{Handler: func(c *gin.Context) { c.Request = c.Request.Clone(c.Request.Context()) }},
		route{Path: "/:id", Handler: func(c *gin.Context) { c.String(http.StatusOK, "%s", fxserver.Pattern(c.Copy())) }})
	assert.Equal(t, "/:id", s.ask("GET /1"))
}

func TestAStreamGoesBothWaysBehindAGuard(t *testing.T) {
	t.Parallel()
	echo := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for lines := bufio.NewScanner(r.Body); lines.Scan(); {
			_, _ = fmt.Fprintln(w, lines.Text())
			_ = http.NewResponseController(w).Flush()
		}
	})
	s := start(t, "apiServer { bodySizeLimit = 8, http { h2c = true, bodyTimeout = 50ms } }",
		filter{Handler: note("log")},
		route{Path: "/*", Handler: pass("own")},
		route{Path: "/rpc/.*", Regex: true, Handler: pass("own")},
		route{Path: "/rpc/*", Filters: []filter{{Handler: note("guard")}}, Handler: fxserver.Next},
		group{Path: "/rpc", Parts: parts{route{Path: "/*", StreamBody: true, HTTP: echo}}},
	)
	transport := &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetUnencryptedHTTP2(true)
	defer transport.CloseIdleConnections()
	body, send := io.Pipe()
	go func() { _, _ = io.WriteString(send, "first\n") }()
	res, err := (&http.Client{Transport: transport}).Post(s.URL()+"/rpc/chat", "text/plain", body)
	require.NoError(t, err)
	defer func() { _ = res.Body.Close() }()
	replies := bufio.NewScanner(res.Body)
	require.True(t, replies.Scan())
	assert.Equal(t, "first", replies.Text())

	time.Sleep(150 * time.Millisecond) // a socket's deadline knows no fake time
	_, err = io.WriteString(send, "beyond both limits\n")
	require.NoError(t, err)
	require.True(t, replies.Scan())
	assert.Equal(t, "beyond both limits", replies.Text())
	require.NoError(t, send.Close())
}

func TestADeadlineThatWasPutOffStillStrikes(t *testing.T) {
	t.Parallel()
	s := start(t, "apiServer.http.idleTimeout = 3500ms", route{Path: "/", Handler: say("hi")})
	assert.Contains(t, s.raw(t, "GET / HTTP/1.1\r\nHost: x\r\n\r\n"), "200 OK") // raw fails unless the server closes it
}
