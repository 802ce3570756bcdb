package socket

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/fxkit/fxkit/fxserver"
)

// Closed is why a connection has ended. A handler may return one to choose what the client is told.
type Closed struct {
	// Code is a WebSocket status, such as 1000, or one of your own from 4000.
	Code   int
	Reason string
}

func (c *Closed) Error() string {
	return fmt.Sprintf("the connection is closed (%d %s)", c.Code, c.Reason)
}

// The codes of RFC 6455.
const (
	codeNormal    = 1000
	codeGoingAway = 1001
	codeProtocol  = 1002
	codeLost      = 1006 // never sent
	codePolicy    = 1008
	codeTooBig    = 1009
	codeInternal  = 1011
)

func lost() *Closed    { return &Closed{codeLost, "the client is gone"} }
func tooSlow() *Closed { return &Closed{codePolicy, "the client reads too slowly"} }

// Message is what a client has sent.
type Message struct {
	Data   []byte
	Binary bool
	Conn   *Conn
}

// Reply sends text to the message's sender.
func (m Message) Reply(text string) error { return m.Conn.Send(text) }

// Event is a message to a client. Name and ID reach only those of [Events].
type Event struct{ Name, ID, Data string }

type outgoing struct {
	Event
	binary bool
}

// inboxSize is how many messages are read ahead of the handler.
const inboxSize = 16

// Conn is one client's connection. It is safe for concurrent use.
type Conn struct {
	ctx     context.Context
	end     context.CancelCauseFunc
	config  *Config
	inbox   chan Message
	outbox  chan outgoing
	binary  bool // the transport can carry it
	release func()

	subprotocol string
}

// Subprotocol returns the first of the configured ones that the client of a WebSocket has offered, or "".
func (c *Conn) Subprotocol() string { return c.subprotocol }

// Context has the values of the request that opened the connection, such as its user, and ends with the connection.
func (c *Conn) Context() context.Context { return c.ctx }

// closed must be called only once the context has ended.
func (c *Conn) closed() *Closed {
	cause := context.Cause(c.ctx)
	if closed, ok := errors.AsType[*Closed](cause); ok {
		return closed
	} else if errors.Is(cause, fxserver.ErrStopping) {
		return &Closed{codeGoingAway, "the server is stopping"}
	}
	return &Closed{Code: codeNormal}
}

// Close ends the connection, once what has been queued is sent.
func (c *Conn) Close(code int, reason string) { c.end(&Closed{code, reason}) }

// Receive waits for the next message. After the last one, its error is a *[Closed].
func (c *Conn) Receive() (Message, error) {
	select {
	case m := <-c.inbox:
		return m, nil
	case <-c.ctx.Done():
	}
	select {
	case m := <-c.inbox:
		return m, nil
	default:
		return Message{}, c.closed()
	}
}

// deliver waits for the handler to catch up.
func (c *Conn) deliver(data []byte, binary bool) (open bool) {
	if len(data) > int(c.config.MaxMessageSize) {
		c.Close(codeTooBig, "the message is too large")
		return false
	}
	select {
	case c.inbox <- Message{data, binary, c}:
		return true
	case <-c.ctx.Done():
		return false
	}
}

// Send queues text. If the queue stays full for the SendTimeout, it closes the connection.
func (c *Conn) Send(text string) error { return c.SendEvent(Event{Data: text}) }

// TrySend is [Conn.Send] for one who serves many clients: if the queue is full, it closes the connection at once.
func (c *Conn) TrySend(text string) error { return c.queue(outgoing{Event: Event{Data: text}}, 0) }

// SendEvent is [Conn.Send] with a name and an id.
func (c *Conn) SendEvent(e Event) error { return c.queue(outgoing{Event: e}, c.config.SendTimeout) }

// SendJSON is [Conn.Send] for a value.
func (c *Conn) SendJSON(v any) error {
	data, err := json.Marshal(v)
	if err != nil {
		return err
	}
	return c.Send(string(data))
}

// SendBinary is [Conn.Send] for bytes, which only a [WebSocket] can carry.
func (c *Conn) SendBinary(data []byte) error {
	if !c.binary {
		return errors.New("only a WebSocket carries binary messages; send text")
	}
	return c.queue(outgoing{Event{Data: string(data)}, true}, c.config.SendTimeout)
}

func (c *Conn) queue(m outgoing, timeout time.Duration) error {
	if c.ctx.Err() != nil {
		return c.closed()
	}
	select {
	case c.outbox <- m:
		return nil
	default:
	}
	select {
	case c.outbox <- m:
		return nil
	case <-time.After(timeout):
		c.end(tooSlow())
	case <-c.ctx.Done():
	}
	return c.closed()
}

// next waits for messages to send. It returns none when tick fires or stop is closed,
// and tells why the connection has ended once all that was queued has been taken.
func (c *Conn) next(tick <-chan time.Time, stop <-chan struct{}) (batch []outgoing, _ *Closed) {
	select {
	case m := <-c.outbox:
		batch = append(batch, m)
	case <-c.ctx.Done():
		closed := c.closed()
		undeliverable := *closed == *lost() || *closed == *tooSlow()
		if len(c.outbox) == 0 || undeliverable {
			return nil, closed
		}
	case <-tick:
		return nil, nil
	case <-stop:
		return nil, nil
	}
	const maxBatch = 64
	for len(batch) < maxBatch && len(c.outbox) > 0 { // only one transport takes from it at a time
		batch = append(batch, <-c.outbox)
	}
	return batch, nil
}
