package filters

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"net"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/internal/dispatch"
	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// TimeoutConfig limits a request.
type TimeoutConfig struct {
	// After defaults to 30 s.
	After time.Duration `json:"after"`
}

// lateness is how long a handler has to notice its deadline, and to fail through the failure handlers.
const lateness = 100 * time.Millisecond

// Timeout ends the request's context after a time, and answers 503 if the response has not begun,
// even while the handler goes on. A response that has begun is left to the handler.
func Timeout(config TimeoutConfig) (fxserver.Filter, error) {
	after := cmp.Or(config.After, 30*time.Second)
	if after < 0 {
		return fxserver.Filter{}, errors.New(`"after" must not be negative`)
	}
	return fxserver.Filter{Name: "timeout", Handler: func(c *gin.Context) {
		parent := c.Request.Context()
		w := &racing{ResponseWriter: c.Writer, plain: dispatch.PlainWriter(c), header: c.Writer.Header().Clone(), status: c.Writer.Status()}
		ctx := context.WithValue(context.WithValue(parent, web.UntimedKey{}, parent), web.WriterKey{}, gin.ResponseWriter(w))
		ctx, cancel := context.WithTimeout(ctx, after)
		timer := time.AfterFunc(after+lateness, w.expire)
		c.Writer, c.Request = w, c.Request.WithContext(ctx)
		defer func() {
			timer.Stop()
			cancel()
			w.claim()
			c.Writer, c.Request = w.ResponseWriter, c.Request.WithContext(parent)
		}()
		c.Next()
		if err := ctx.Err(); errors.Is(err, context.DeadlineExceeded) && w.Unanswered() {
			fxserver.Fail(c, err)
		}
	}}, nil
}

// racing gives the response to the handler or to the timer, whichever wants it first.
// Until then the handler has a header and a status of its own.
type racing struct {
	gin.ResponseWriter
	// plain is for the timer's answer, which a compressing filter would hold back until the handler returns.
	plain gin.ResponseWriter
	race  sync.Once

	header       http.Header
	status       int
	hasStatus    bool // the handler has set it
	claimed, won bool // the handler's
}

func (w *racing) expire() {
	w.race.Do(func() {
		const body = `{"type":"about:blank","title":"Service Unavailable","status":503,"detail":"` + web.TooSlow + `"}`
		header := w.plain.Header()
		web.DropSuccessHeaders(header)
		header.Set("Content-Type", "application/problem+json")
		header.Set("Content-Length", strconv.Itoa(len(body)))
		header.Set("Connection", "close") // it is of no use until the handler returns
		w.plain.WriteHeader(http.StatusServiceUnavailable)
		_, _ = io.WriteString(w.plain, body) // the client may be gone
		w.plain.Flush()
	})
}

func (w *racing) claim() (won bool) {
	w.race.Do(func() {
		header := w.ResponseWriter.Header()
		clear(header)
		maps.Copy(header, w.header)
		if w.hasStatus {
			w.ResponseWriter.WriteHeader(w.status)
		}
		w.header, w.won = header, true
	})
	w.claimed = true
	return w.won
}

// Unanswered is for the server, which fails the request while the filters after this one can still write.
func (w *racing) Unanswered() bool { return !w.claimed && w.status == http.StatusOK }

func (w *racing) Header() http.Header { return w.header }

// Written stays false for a handler that has lost, so that its failure is logged and does not cut the connection.
func (w *racing) Written() bool { return w.won && w.ResponseWriter.Written() }

func (w *racing) WriteHeader(status int) {
	if w.won {
		w.ResponseWriter.WriteHeader(status)
	} else if status > 0 {
		w.status, w.hasStatus = status, true
	}
}

func (w *racing) Status() int {
	if w.won {
		return w.ResponseWriter.Status()
	}
	return w.status
}

func (w *racing) Size() int {
	if w.won {
		return w.ResponseWriter.Size()
	}
	return -1
}

func (w *racing) WriteHeaderNow() {
	if w.claim() {
		w.ResponseWriter.WriteHeaderNow()
	}
}

func (w *racing) Flush() {
	if w.claim() {
		w.ResponseWriter.Flush()
	}
}

func (w *racing) Write(p []byte) (int, error) {
	if !w.claim() {
		return 0, http.ErrHandlerTimeout
	}
	return w.ResponseWriter.Write(p)
}

func (w *racing) WriteString(s string) (int, error) { return w.Write([]byte(s)) }

func (w *racing) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	if !w.claim() {
		return nil, nil, http.ErrHandlerTimeout
	}
	return w.ResponseWriter.Hijack()
}

func (w *racing) Unwrap() http.ResponseWriter { return w.ResponseWriter }
