package socket_test

import (
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/fxkit/fxkit/fxserver/socket"
	"github.com/fxkit/fxkit/internal/testkit/sitetest"
)

func sockJS(t testing.TB, config socket.Config) sitetest.Site {
	return sitetest.New(t, "", sitetest.Parts(routed(must(socket.SockJS(echo(), config)))))
}

func TestPolling(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := sockJS(t, socket.Config{MaxConnections: 2, MaxMessageSize: 10})
		ask := func(request string) string {
			answer := s.Ask(request, "As: ada").Brief()
			synctest.Wait()
			return strings.TrimSpace(answer)
		}
		for _, step := range [][2]string{
			{"GET /", "Welcome to SockJS!"}, {"GET /0/a.b/xhr", "404"}, {"GET /0/a/xhr", "404"}, {"POST /0/a/jsonp", "404"}, {`POST /0/a/xhr_send ["x"]`, "404"},
			{"POST /0/a/xhr", "o"}, {`POST /9/a/xhr_send ["1", "\"é"]`, "204"}, {"POST /0/a/xhr", `a["ada:1","ada:\"é"]`},
			{`POST /0/a/xhr_send ["bye"]`, "204"}, {"POST /0/a/xhr", `a["last"]`}, {"POST /0/a/xhr", `c[4000,"as you wish"]`},
			{"POST /0/b/xhr", "o"}, {"POST /0/c/xhr", "503"}, {"POST /0/b/xhr", "h"}, // by now a has expired
			{`POST /0/b/xhr_send ["x`, "400"}, {"POST /0/b/xhr", `c[1002,"the frame is not a JSON array of strings"]`},
			{"POST /0/c/xhr", "o"}, {`POST /0/c/xhr_send ["12345678901"]`, "204"}, {"POST /0/c/xhr", `c[1009,"the message is too large"]`},
		} {
			assert.Equal(t, step[1], ask(step[0]), step[0])
		}
		assert.Contains(t, ask("GET /info"), `"websocket":true`)
		time.Sleep(time.Minute)

		ask("POST /0/d/xhr")
		go func() { assert.Equal(t, "h\n", s.Ask("POST /0/d/xhr", "As: ada").Brief()) }()
		synctest.Wait()
		assert.Equal(t, `c[2010,"Another connection still open"]`, ask("POST /0/d/xhr"))
		assert.Equal(t, "404 404", s.Ask("POST /0/d/xhr", "As: eve").Brief()+" "+s.Ask(`POST /0/d/xhr_send ["x"]`).Brief(), "it is ada's")
		assert.Equal(t, "403 403", s.Ask("POST /0/e/xhr", "As: banned").Brief()+" "+s.Ask("POST /0/e/xhr", "Origin: https://other.example").Brief())
		time.Sleep(31 * time.Second)
		assert.Equal(t, "404", ask(`POST /0/d/xhr_send ["x"]`), "it has expired")
	})
}

func TestAStreamEndsAtItsLimitAndTheConnectionGoesOn(t *testing.T) {
	for request, start := range map[string]string{"POST /0/a/xhr_streaming": strings.Repeat("h", 2048) + "\no\na[\":%x", "GET /0/a/eventsource": "\r\ndata: o\r\n\r\ndata: a[\":%25x"} {
		synctest.Test(t, func(t *testing.T) {
			s := sockJS(t, socket.Config{Origins: []string{"https://shop.example"}})
			stream := make(chan sitetest.Answer, 1)
			go func() { stream <- s.Ask(request, "Origin: https://shop.example") }()
			for range 3 {
				synctest.Wait()
				assert.Empty(t, stream)
				s.Ask(`POST /0/a/xhr_send ["%` + strings.Repeat("x", 50_000) + `"]`)
			}
			answer := <-stream
			assert.True(t, strings.HasPrefix(answer.Body.String(), start), request)
			assert.Equal(t, "https://shop.example", answer.Header().Get("Access-Control-Allow-Origin"))
			assert.Equal(t, http.StatusNoContent, s.Ask(`POST /0/a/xhr_send ["x"]`).Code)
			time.Sleep(time.Minute)
		})
	}
}

func TestSockJSOverAWebSocket(t *testing.T) {
	s := sockJS(t, socket.Config{})
	s.Start()
	c := connect(t, s.URL()+"/0/a/websocket")
	assert.Equal(t, []string{"o", `a[":x"]`, `a["last"]`, `c[4000,"as you wish"]`}, []string{c.hear(), c.say(`["x"]`).hear(), c.say(`"bye"`).hear(), c.hear()})
	assert.Equal(t, ":plain", connect(t, s.URL()+"/websocket").say("plain").hear())
}
