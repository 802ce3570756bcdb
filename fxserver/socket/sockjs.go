package socket

import (
	"encoding/json"
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/fxserver/internal/web"
)

const (
	openFrame = "o"
	// streamLimit is how much one response carries, since a browser keeps all of it.
	streamLimit = 128 << 10
	maxIDLength = 128
)

// maxFrameSize has room for a message whose every byte is escaped, and for several that a client has gathered.
func (e *endpoint) maxFrameSize() int64 { return 16 * int64(e.MaxMessageSize) }

func frameOf(batch []outgoing, closed *Closed) string {
	kind, items := "a", make([]any, len(batch))
	for i, m := range batch {
		items[i] = m.Data
	}
	if closed != nil {
		kind, items = "c", []any{closed.Code, closed.Reason}
	} else if len(batch) == 0 {
		return "h"
	}
	data, _ := json.Marshal(items) // it is strings and a number
	return kind + string(data)
}

var errBrokenFrame = errors.New("the frame is not a JSON array of strings")

// deliverFrame hands over the messages of a client's frame.
func (c *Conn) deliverFrame(data []byte) error {
	texts := make([]string, 1)
	if len(data) == 0 {
		return nil
	} else if json.Unmarshal(data, &texts[0]) != nil && json.Unmarshal(data, &texts) != nil {
		c.Close(codeProtocol, errBrokenFrame.Error())
		return errBrokenFrame
	}
	for _, text := range texts {
		if !c.deliver([]byte(text), false) {
			return c.closed()
		}
	}
	return nil
}

// SockJS returns the handler for a route that ends in /*, for any method. It has the transports websocket,
// xhr-streaming, xhr-polling and eventsource, and a plain WebSocket at /websocket. Behind
// a load balancer, all but the WebSockets need each client to keep to one process.
func SockJS(h Handler, config Config) (gin.HandlerFunc, error) {
	e, err := newEndpoint(h, config)
	return fxserver.Handle((&sockJS{endpoint: e, sessions: map[string]*pollingSession{}}).handle), err
}

type sockJS struct {
	*endpoint
	mu       sync.Mutex
	sessions map[string]*pollingSession
}

// pollingSession is a connection that is carried by one request after another. sockJS.mu guards it.
type pollingSession struct {
	*Conn // nil while it is being opened
	user  string
	// expiry runs while no request receives for it.
	expiry    *time.Timer
	receiving bool
}

func (s *sockJS) handle(c *gin.Context) error {
	if err := s.checkOrigin(c); err != nil {
		return err
	}
	if len(c.Params) == 0 {
		return errors.New("the path of a SockJS route must end in /*")
	}
	if web.IsPreflight(c.Request) {
		c.Header("Access-Control-Allow-Methods", "GET, POST")
		c.Header("Access-Control-Allow-Headers", "Content-Type")
		c.Status(http.StatusNoContent)
		return nil
	}
	action, id := strings.Trim(c.Params[len(c.Params)-1].Value, "/"), ""
	if parts := strings.Split(action, "/"); len(parts) == 3 && len(parts[1]) <= maxIDLength && !strings.Contains(action, ".") {
		action, id = "*/"+parts[2], parts[1]
	} else if len(parts) > 1 {
		action = "unknown"
	}
	const script = "application/javascript; charset=UTF-8"
	line := func(frame string) string { return frame + "\n" }
	switch c.Request.Method + " " + action {
	case "GET ":
		c.String(http.StatusOK, "Welcome to SockJS!\n")
	case "GET info":
		c.Header("Cache-Control", "no-store")
		c.JSON(http.StatusOK, gin.H{"websocket": true, "origins": []string{"*:*"}, "cookie_needed": false, "entropy": rand.Uint32()})
	case "GET websocket", "GET */websocket":
		return s.upgrade(c, id != "")
	case "POST */xhr":
		return s.receive(c, id, transport{script, "", 1, line})
	case "POST */xhr_streaming":
		return s.receive(c, id, transport{script, strings.Repeat("h", 2048) + "\n", streamLimit, line})
	case "GET */eventsource": // its client unescapes as in a URL
		return s.receive(c, id, transport{"text/event-stream", "\r\n", streamLimit, func(frame string) string {
			return "data: " + strings.ReplaceAll(frame, "%", "%25") + "\r\n\r\n"
		}})
	case "POST */xhr_send":
		return s.accept(c, id)
	default:
		return &fxserver.Error{Status: http.StatusNotFound}
	}
	return nil
}

// transport is a way for a response to carry frames.
type transport struct {
	contentType, prelude string
	limit                int
	wrap                 func(frame string) string
}

func userOf(c *gin.Context) string {
	user, _ := auth.Current(c)
	return user.Name
}

// claim makes the request a session's receiver, unless the session has a receiver. Nobody but its user can find a session.
func (s *sockJS) claim(c *gin.Context, id string) (_ *pollingSession, fresh, busy bool, _ error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := s.sessions[id]
	switch {
	case p == nil && len(s.sessions) >= s.MaxConnections:
		return nil, false, false, errTooMany()
	case p == nil:
		s.sessions[id] = &pollingSession{user: userOf(c), receiving: true}
		return s.sessions[id], true, false, nil
	case p.user != userOf(c):
		return nil, false, false, &fxserver.Error{Status: http.StatusNotFound}
	case p.receiving:
		return p, false, true, nil
	}
	p.receiving = true
	p.expiry.Stop()
	return p, false, false, nil
}

// leave starts the time within which the client must come back.
func (s *sockJS) leave(id string, p *pollingSession) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p.receiving = false
	if p.Conn == nil {
		delete(s.sessions, id)
		return
	}
	p.expiry = time.AfterFunc(s.DisconnectDelay, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if !p.receiving && s.sessions[id] == p {
			delete(s.sessions, id)
			p.end(lost())
		}
	})
}

func (s *sockJS) receive(c *gin.Context, id string, t transport) error {
	p, fresh, busy, err := s.claim(c, id)
	if err != nil {
		return err
	}
	streamHeaders(c, t.contentType)
	if busy {
		_ = s.write(c, t.prelude+t.wrap(frameOf(nil, &Closed{2010, "Another connection still open"}))) // there is nothing more to say
		return nil
	}
	defer s.leave(id, p)
	if fresh {
		conn, serve, err := s.open(c)
		if err != nil {
			return err
		}
		s.mu.Lock()
		p.Conn = conn
		s.mu.Unlock()
		go func() { // the server waits for it, through fxserver.Hold
			defer conn.release()
			serve()
		}()
		t.prelude += t.wrap(openFrame)
		if t.limit == 1 {
			_ = s.write(c, t.prelude) // if the client is gone, the session expires
			return nil
		}
	}
	s.stream(c, p.Conn, t.prelude, t.limit, func(batch []outgoing, closed *Closed) string { return t.wrap(frameOf(batch, closed)) })
	return nil
}

// accept takes what a client sends.
func (s *sockJS) accept(c *gin.Context, id string) error {
	var conn *Conn
	s.mu.Lock()
	if p := s.sessions[id]; p != nil && p.user == userOf(c) {
		conn = p.Conn
	}
	s.mu.Unlock()
	if conn == nil || conn.ctx.Err() != nil {
		return &fxserver.Error{Status: http.StatusNotFound}
	}
	data, err := io.ReadAll(http.MaxBytesReader(c.Writer, c.Request.Body, s.maxFrameSize()))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		conn.Close(codeTooBig, "the message is too large")
		return err
	}
	if err != nil || errors.Is(conn.deliverFrame(data), errBrokenFrame) {
		return fxserver.Errorf(http.StatusBadRequest, "%w", errBrokenFrame)
	}
	c.Header("Content-Type", "text/plain; charset=UTF-8")
	c.Status(http.StatusNoContent)
	return nil
}
