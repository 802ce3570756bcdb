package socket

import (
	"net/http"
	"strings"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver"
)

// Events returns a route's handler that sends server-sent events. Its clients send no
// messages; one that reconnects tells the last id it saw in the header Last-Event-ID.
func Events(h Handler, config Config) (gin.HandlerFunc, error) {
	e, err := newEndpoint(h, config)
	return fxserver.Handle(func(c *gin.Context) error {
		if err := e.checkOrigin(c); err != nil {
			return err
		}
		conn, serve, err := e.open(c)
		if err != nil {
			return err
		}
		defer conn.release()
		streamHeaders(c, "text/event-stream")
		if c.Request.Method == http.MethodHead {
			return nil
		}
		served := make(chan struct{})
		go func() {
			defer close(served)
			serve()
		}()
		defer func() { <-served }()
		e.stream(c, conn, ":\n\n", 0, eventsOf)
		return nil
	}), err
}

// stream writes first, and then what format makes of the connection's messages, until the connection
// ends or, if limit is set, more than that has been written. An empty batch is a heartbeat.
func (e *endpoint) stream(c *gin.Context, conn *Conn, first string, limit int, format func([]outgoing, *Closed) string) {
	heartbeat, gone := time.Tick(e.KeepAlive), clientGone(c)
	var closed *Closed
	for text, written := first, 0; ; {
		select {
		case <-gone:
			conn.end(lost())
			return
		default:
		}
		if e.write(c, text) != nil {
			conn.end(lost())
			return
		}
		if closed != nil || limit > 0 && written >= limit {
			return
		}
		var batch []outgoing
		batch, closed = conn.next(heartbeat, gone)
		text = format(batch, closed)
		written += len(text)
	}
}

// eventsOf keeps a line break in any text from starting a field of its own.
func eventsOf(batch []outgoing, _ *Closed) string {
	if len(batch) == 0 {
		return ":\n\n"
	}
	oneLine := strings.NewReplacer("\r", " ", "\n", " ", "\x00", " ")
	lines := strings.NewReplacer("\r\n", "\ndata: ", "\r", "\ndata: ", "\n", "\ndata: ")
	var b strings.Builder
	for _, m := range batch {
		if m.Name != "" {
			b.WriteString("event: " + oneLine.Replace(m.Name) + "\n")
		}
		if m.ID != "" {
			b.WriteString("id: " + oneLine.Replace(m.ID) + "\n")
		}
		b.WriteString("data: " + lines.Replace(m.Data) + "\n\n")
	}
	return b.String()
}
