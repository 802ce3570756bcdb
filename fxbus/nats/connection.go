package nats

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	client "github.com/nats-io/nats.go"
)

// ErrDisconnected is the error of a message whose connection was lost. A call may or may not have been handled.
var ErrDisconnected = errors.New("the connection to NATS is down")

type transport struct {
	config
	codec Codec
	log   *slog.Logger

	link   atomic.Pointer[link]
	closed chan struct{}

	mu        sync.Mutex
	conn      *client.Conn // set by Start
	listeners map[*listener]struct{}
}

// link is the time from one loss of the connection to the next.
type link struct {
	up   chan struct{}
	lost context.Context
	lose context.CancelFunc
	// settled is when other processes will have come back too. It is set before up is closed.
	settled time.Time
}

func newLink() *link {
	l := &link{up: make(chan struct{})}
	l.lost, l.lose = context.WithCancel(context.Background())
	return l
}

func (l *link) isUp() bool {
	select {
	case <-l.up:
		return true
	default:
		return false
	}
}

func newTransport(c config, log *slog.Logger) *transport {
	t := &transport{config: c, codec: jsonCodec{}, log: log, closed: make(chan struct{}), listeners: map[*listener]struct{}{}}
	t.link.Store(newLink())
	return t
}

func (t *transport) options() ([]client.Option, error) {
	opts := []client.Option{
		client.Name(t.Name), client.Timeout(t.ConnectTimeout), client.NoEcho(),
		client.MaxReconnects(-1), client.ReconnectWait(t.ReconnectWait), client.IgnoreAuthErrorAbort(),
		// Senders wait instead: what is buffered would be sent after its caller has given up.
		client.ReconnectBufSize(-1),
		client.PingInterval(10 * time.Second),
		client.DisconnectErrHandler(t.onLoss),
		client.ReconnectHandler(t.onReturn),
		client.ErrorHandler(t.onError),
		client.ClosedHandler(func(*client.Conn) { close(t.closed) }),
		client.UserInfo(t.User, t.Password.Reveal()), client.Token(t.Token.Reveal()),
	}
	if t.CredentialsFile != "" {
		opts = append(opts, client.UserCredentials(t.CredentialsFile))
	}
	if !t.HasKeys() && !t.HasTrust() {
		return opts, nil
	}
	secure, err := t.Client()
	return append(opts, client.Secure(secure)), err
}

func (t *transport) Start(ctx context.Context) error {
	opts, err := t.options()
	if err != nil {
		return err
	}
	conn, err := client.Connect(strings.Join(t.URL, ","), opts...)
	if err != nil {
		return fmt.Errorf("cannot connect; check the section bus.nats: %w", err)
	}
	t.mu.Lock()
	t.conn = conn
	for l := range t.listeners {
		l.subscribe(conn)
	}
	if l := t.link.Load(); !l.isUp() && conn.IsConnected() {
		close(l.up)
	}
	t.mu.Unlock()
	// So that the server knows of the listeners before this process counts as started.
	if err := conn.FlushTimeout(t.ConnectTimeout); err != nil {
		conn.Close()
		return err
	}
	t.log.InfoContext(ctx, "connected", "url", conn.ConnectedUrlRedacted())
	return nil
}

// Run fails if the client gives up for good, which it does on an error that it does not know.
func (t *transport) Run(ctx context.Context) error {
	select {
	case <-ctx.Done():
	case <-t.closed:
	}
	if ctx.Err() != nil { // then it is Stop that has closed it
		return nil
	}
	return errors.Join(ErrDisconnected, t.conn.LastError())
}

// Stop comes after the bus's, so only the last publications are left to send.
func (t *transport) Stop(ctx context.Context) (err error) {
	if t.conn.IsConnected() {
		err = t.conn.FlushWithContext(ctx)
	}
	t.conn.Close()
	select {
	case <-t.closed:
	case <-ctx.Done():
	}
	return err
}

func (t *transport) CheckReady(context.Context) error {
	if !t.link.Load().isUp() {
		return ErrDisconnected
	}
	return nil
}

func (t *transport) onLoss(conn *client.Conn, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.link.Swap(newLink()).lose()
	if !conn.IsClosed() {
		t.log.Warn("disconnected; messages to other processes wait", "error", err)
	}
}

func (t *transport) onReturn(conn *client.Conn) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if l := t.link.Load(); !l.isUp() {
		l.settled = time.Now().Add(t.ReconnectWait + t.ConnectTimeout)
		close(l.up)
	}
	t.log.Info("reconnected", "url", conn.ConnectedUrlRedacted())
}

func (t *transport) onError(_ *client.Conn, sub *client.Subscription, err error) {
	if sub == nil {
		t.log.Error("NATS reports an error", "error", err)
		return
	}
	dropped, _ := sub.Dropped()
	t.log.Error("messages are being lost", "subject", sub.Subject, "dropped", dropped, "error", err)
}

// connected waits for the connection.
func (t *transport) connected(ctx context.Context) (*link, error) {
	for {
		l := t.link.Load()
		if l.isUp() {
			return l, nil
		}
		select {
		case <-l.up:
		case <-l.lost.Done():
		case <-t.closed:
			return nil, ErrDisconnected
		case <-ctx.Done():
			return nil, stillDownError{ctx.Err()}
		}
	}
}

// stillDownError wraps only the end of the context, so that a service which returns it as it is stopped has not failed.
type stillDownError struct{ cause error }

func (e stillDownError) Error() string      { return fmt.Sprintf("%v: %v", ErrDisconnected, e.cause) }
func (e stillDownError) Unwrap() error      { return e.cause }
func (stillDownError) Is(target error) bool { return target == ErrDisconnected }
