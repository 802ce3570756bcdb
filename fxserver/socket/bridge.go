package socket

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"sync"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
)

// BridgeConfig says what may cross the bridge. By default nothing may.
type BridgeConfig struct {
	// Inbound is where clients may send and publish, and Outbound where they may register.
	Inbound  []Permit `json:"inbound"`
	Outbound []Permit `json:"outbound"`
	// MaxHandlers limits the addresses at which one client is registered. Default: 100.
	MaxHandlers int `json:"maxHandlers" validate:"gte=0"`
}

const (
	maxAddressLength = 200
	maxHeaders       = 32
	// maxInFlight is how many of a client's messages may wait, and how many of its calls may run.
	maxInFlight = 64
)

// Bridge returns a handler that connects clients to the bus in the protocol of Vert.x's event bus bridge.
// Bodies are JSON. Handlers in this process find the user with auth.Current, and a message's
// headers in fxbus.Metadata, under "bridge." and their names.
func Bridge(bus *fxbus.Bus, config BridgeConfig) (Handler, error) {
	inbound, inErr := compilePermits(config.Inbound)
	outbound, outErr := compilePermits(config.Outbound)
	return PerConnection(func(c *gin.Context) (*slog.Logger, error) { return fxserver.Of(c).Log(), nil }, func(log *slog.Logger, conn *Conn) error {
		b := &bridgeClient{
			Conn: conn, bus: bus, log: log, inbound: inbound, outbound: outbound, maxHandlers: cmp.Or(config.MaxHandlers, 100),
			registered: map[string]*fxbus.Subscription{}, calls: make(chan struct{}, maxInFlight),
		}
		return b.serve()
	}), errors.Join(inErr, outErr)
}

// Definitions returns the handler fxkit.Bridge: a [Bridge] over [SockJS], whose section has the keys of both configurations.
func Definitions() fxregistry.Definition {
	type section struct {
		Config
		BridgeConfig
	}
	return fxregistry.Define("fxkit.Bridge", func(s section, bus *fxbus.Bus) (gin.HandlerFunc, error) {
		bridge, err := Bridge(bus, s.BridgeConfig)
		if err != nil {
			return nil, err
		}
		return SockJS(bridge, s.Config)
	}, fxregistry.Config[section](fxconf.RequireResolved()))
}

// envelope is a frame of the protocol, in either direction.
type envelope struct {
	Type         string            `json:"type"`
	Address      string            `json:"address,omitempty"`
	ReplyAddress string            `json:"replyAddress,omitempty"`
	Headers      map[string]string `json:"headers,omitempty"`
	Body         json.RawMessage   `json:"body,omitempty"`

	FailureCode int    `json:"failureCode,omitempty"`
	FailureType string `json:"failureType,omitempty"`
	Message     string `json:"message,omitempty"`
}

type raw = json.RawMessage

// bridgeClient is one client of the bridge.
type bridgeClient struct {
	*Conn
	bus               *fxbus.Bus
	log               *slog.Logger
	inbound, outbound permits
	maxHandlers       int

	registered map[string]*fxbus.Subscription
	awaited    sync.Map // reply addresses to chan raw; the subscriptions' queues bound it
	calls      chan struct{}
	work       sync.WaitGroup
}

func (b *bridgeClient) serve() error {
	// Messages go to the bus in order, but not from here: a handler may be waiting for this client's reply.
	toBus := make(chan envelope, maxInFlight)
	b.work.Go(func() {
		for e := range toBus {
			b.forward(e)
		}
	})
	defer func() {
		for address := range b.registered {
			b.unregister(address)
		}
		close(toBus)
		b.work.Wait()
	}()
	for {
		m, err := b.Receive()
		if err != nil {
			return err
		}
		var e envelope
		if json.Unmarshal(m.Data, &e) != nil {
			b.refuse(envelope{}, "invalid_json")
			continue
		}
		refusal := b.dispatch(e, toBus)
		if refusal != "" {
			b.refuse(e, refusal)
		}
	}
}

func (b *bridgeClient) dispatch(e envelope, toBus chan<- envelope) (refusal string) {
	if e.Body == nil {
		e.Body = raw("null")
	}
	reply, isReply := b.awaited.LoadAndDelete(e.Address)
	switch {
	case isReply:
		reply.(chan raw) <- e.Body
	case e.Type == "ping":
	case e.Type == "":
		return "missing_type"
	case e.Address == "":
		return "missing_address"
	case len(e.Address) > maxAddressLength || len(e.ReplyAddress) > maxAddressLength || len(e.Headers) > maxHeaders:
		return "max_address_length_reached"
	case e.Type == "register":
		return b.register(e.Address)
	case e.Type == "unregister":
		b.unregister(e.Address)
	case e.Type == "send" || e.Type == "publish":
		_, refusal = b.inbound.find(b.ctx, e.Address)
		if refusal == "" {
			toBus <- e
		}
	default:
		return "invalid_type"
	}
	return refusal
}

func (b *bridgeClient) sendEnvelope(e envelope, send func(string) error) error {
	data, err := json.Marshal(e)
	if err != nil {
		return err
	}
	return send(string(data))
}

// refuse goes to the sender's reply handler if there is one, so that it does not wait for ever.
func (b *bridgeClient) refuse(e envelope, reason string) {
	_ = b.sendEnvelope(envelope{Type: "err", Address: e.ReplyAddress, Body: raw(`"` + reason + `"`), FailureCode: -1, FailureType: "ERROR", Message: reason}, b.Send) // if it is closed, Receive tells
}

func (b *bridgeClient) forward(e envelope) {
	// What a client has sent is delivered even if it then hangs up. The bus's timeout bounds it.
	ctx := context.WithoutCancel(b.ctx)
	for name, value := range e.Headers {
		ctx = fxbus.WithMetadata(ctx, "bridge."+name, value)
	}
	endpoint := fxbus.NewEndpoint[raw, raw](e.Address)
	switch {
	case e.Type == "publish":
		b.report(e, fxbus.NewTopic[raw](e.Address).Publish(ctx, b.bus, e.Body))
	case e.ReplyAddress == "":
		_, err := endpoint.Call(ctx, b.bus, e.Body)
		b.report(e, err)
	default:
		b.calls <- struct{}{}
		b.work.Go(func() {
			defer func() { <-b.calls }()
			reply, err := endpoint.Call(ctx, b.bus, e.Body)
			b.report(e, err)
			if err == nil {
				_ = b.sendEnvelope(envelope{Type: "rec", Address: e.ReplyAddress, Body: reply}, b.Send) // the client may be gone
			}
		})
	}
}

// report tells the client of a failure, but of its cause only what an fxserver.Error would show.
func (b *bridgeClient) report(e envelope, err error) {
	failure := envelope{Type: "err", Address: e.ReplyAddress, FailureType: "RECIPIENT_FAILURE"}
	switch answer, isAnswer := errors.AsType[*fxserver.Error](err); {
	case err == nil:
		return
	case isAnswer && answer.Status < http.StatusInternalServerError:
		failure.FailureCode, failure.Message = answer.Status, cmp.Or(answer.Detail, http.StatusText(answer.Status))
	case errors.Is(err, fxbus.ErrBadMessage):
		failure.FailureCode, failure.Message = http.StatusBadRequest, fxbus.ErrBadMessage.Error()
	case errors.Is(err, fxbus.ErrNoHandler):
		failure.FailureType = "NO_HANDLERS"
		failure.FailureCode, failure.Message = -1, "No handlers for address "+e.Address
	case errors.Is(err, context.DeadlineExceeded):
		failure.FailureType = "TIMEOUT"
		failure.FailureCode, failure.Message = -1, "Timed out"
	default:
		failure.FailureCode, failure.Message = http.StatusInternalServerError, "internal error"
		b.log.ErrorContext(b.ctx, "a message over the bridge failed", "address", e.Address, "error", err)
	}
	_ = b.sendEnvelope(failure, b.Send) // the client may be gone
}

func (b *bridgeClient) register(address string) (refusal string) {
	p, refusal := b.outbound.find(b.ctx, address)
	if refusal != "" || b.registered[address] != nil {
		return refusal
	} else if len(b.registered) >= b.maxHandlers {
		return "max_handlers_reached"
	}
	var (
		sub *fxbus.Subscription
		err error
	)
	if p.Calls {
		sub, err = fxbus.NewEndpoint[raw, raw](address).Handle(b.bus, func(ctx context.Context, body raw) (raw, error) { return b.ask(ctx, address, body) })
	} else {
		// Inline and without waiting, so that a slow client never holds up a publisher.
		sub, err = fxbus.NewTopic[raw](address).Subscribe(b.bus, func(_ context.Context, body raw) error {
			_ = b.sendEnvelope(envelope{Type: "rec", Address: address, Body: body}, b.TrySend) // a failure closes the connection
			return nil
		}, fxbus.Inline())
	}
	if err != nil {
		b.log.WarnContext(b.ctx, "a client cannot register", "address", address, "error", err)
		return "access_denied"
	}
	b.registered[address] = sub
	return ""
}

func (b *bridgeClient) unregister(address string) {
	if sub := b.registered[address]; sub != nil {
		delete(b.registered, address)
		// Not waited for here: its last calls need their replies read.
		ctx, cancel := context.WithTimeout(context.Background(), b.config.SendTimeout)
		b.calls <- struct{}{}
		b.work.Go(func() {
			defer func() { <-b.calls }()
			defer cancel()
			_ = sub.Stop(ctx) // the callers of what is left get their own errors
		})
	}
}

// ask has the client answer a call.
func (b *bridgeClient) ask(ctx context.Context, address string, body raw) (raw, error) {
	replyAddress, reply := rand.Text(), make(chan raw, 1)
	b.awaited.Store(replyAddress, reply)
	defer b.awaited.Delete(replyAddress)
	if err := b.sendEnvelope(envelope{Type: "rec", Address: address, ReplyAddress: replyAddress, Body: body}, b.Send); err != nil {
		return nil, err
	}
	select {
	case body := <-reply:
		return body, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-b.ctx.Done():
		return nil, b.closed()
	}
}
