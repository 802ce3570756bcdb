package socket

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/coder/websocket"
	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver"
)

// WebSocket returns a route's handler that upgrades the request.
func WebSocket(h Handler, config Config) (gin.HandlerFunc, error) {
	e, err := newEndpoint(h, config)
	return fxserver.Handle(func(c *gin.Context) error {
		if err := e.checkOrigin(c); err != nil {
			return err
		}
		return e.upgrade(c, false)
	}), err
}

// wire is a connection over a WebSocket.
type wire struct {
	*Conn
	ws     *websocket.Conn
	framed bool // by SockJS
}

func (e *endpoint) upgrade(c *gin.Context, framed bool) error {
	if !strings.EqualFold(c.GetHeader("Upgrade"), "websocket") {
		return &fxserver.Error{Status: http.StatusUpgradeRequired, Detail: "this is a WebSocket", Header: http.Header{"Upgrade": {"websocket"}}}
	}
	conn, serve, err := e.open(c)
	if err != nil {
		return err
	}
	defer conn.release()
	ws, err := websocket.Accept(c.Writer, c.Request, &websocket.AcceptOptions{
		Subprotocols:       e.Subprotocols,
		InsecureSkipVerify: true, // checkOrigin has
	})
	if err != nil {
		return nil // it has answered
	}
	w := wire{conn, ws, framed}
	ws.SetReadLimit(int64(e.MaxMessageSize))
	if framed {
		ws.SetReadLimit(e.maxFrameSize())
	}
	conn.binary, conn.subprotocol = !framed, ws.Subprotocol()
	var pumps sync.WaitGroup
	defer pumps.Wait()
	pumps.Go(w.read)
	pumps.Go(w.send)
	pumps.Go(w.ping)
	serve()
	return nil
}

func (w wire) read() {
	for {
		kind, data, err := w.ws.Read(context.Background()) // send closes it
		closed, told := errors.AsType[websocket.CloseError](err)
		switch {
		case told:
			w.Close(int(closed.Code), closed.Reason)
		case errors.Is(err, websocket.ErrMessageTooBig):
			w.Close(codeTooBig, "the message is too large")
		case err != nil:
			w.end(lost())
		case w.framed && w.deliverFrame(data) == nil, !w.framed && w.deliver(data, kind == websocket.MessageBinary):
			continue
		}
		return
	}
}

// ping takes a client for gone that does not answer. Its answer cannot be read while the handler is behind.
func (w wire) ping() {
	for tick := time.Tick(w.config.KeepAlive); ; {
		select {
		case <-w.ctx.Done():
			return
		case <-tick:
		}
		ctx, cancel := context.WithTimeout(context.Background(), w.config.SendTimeout)
		err := w.ws.Ping(ctx)
		cancel()
		if err != nil && len(w.inbox) < inboxSize {
			w.end(lost())
		}
	}
}

func (w wire) write(kind websocket.MessageType, text string) {
	ctx, cancel := context.WithTimeout(context.Background(), w.config.SendTimeout)
	defer cancel()
	if w.ws.Write(ctx, kind, []byte(text)) != nil {
		w.end(lost())
	}
}

func (w wire) send() {
	var heartbeat <-chan time.Time
	if w.framed {
		heartbeat = time.Tick(w.config.KeepAlive)
		w.write(websocket.MessageText, openFrame)
	}
	for {
		batch, closed := w.next(heartbeat, nil)
		if w.framed && (closed == nil || closed.Code != codeLost) {
			w.write(websocket.MessageText, frameOf(batch, closed))
			batch = nil
		}
		for _, m := range batch {
			w.write(map[bool]websocket.MessageType{false: websocket.MessageText, true: websocket.MessageBinary}[m.binary], m.Data)
		}
		if closed != nil {
			w.close(closed)
			return
		}
	}
}

func (w wire) close(closed *Closed) {
	const maxReason = 123
	if closed.Code != codeLost {
		_ = w.ws.Close(websocket.StatusCode(closed.Code), strings.ToValidUTF8(closed.Reason[:min(len(closed.Reason), maxReason)], "")) // the client may be gone
	}
	_ = w.ws.CloseNow()
}
