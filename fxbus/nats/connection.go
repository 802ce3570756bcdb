package nats

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	client "github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"

	"github.com/fxkit/fxkit/internal/shared/tlsconf"
)

type transport struct {
	config
	codec Codec
	log   *slog.Logger

	// life ends with Stop, and with it a dial that is under way.
	life   context.Context
	end    context.CancelFunc
	link   atomic.Pointer[link]
	socket atomic.Pointer[socket]
	pumps  sync.WaitGroup
	closed chan struct{}

	mu        sync.Mutex
	conn      *client.Conn // set by Start
	listeners map[*listener]struct{}
}

func newTransport(c config, log *slog.Logger) *transport {
	t := &transport{config: c, codec: jsonCodec{}, log: log, listeners: map[*listener]struct{}{}}
	t.link.Store(newLink())
	return t
}

func (t *transport) options() ([]client.Option, error) {
	closed := t.closed
	opts := []client.Option{
		client.Name(t.Name), client.Timeout(t.ConnectTimeout), client.NoEcho(), client.SetCustomDialer(t),
		client.MaxReconnects(-1), client.ReconnectWait(t.ReconnectWait), client.IgnoreAuthErrorAbort(),
		// Senders wait instead: what is buffered would be sent after its caller has given up.
		client.ReconnectBufSize(-1),
		client.PingInterval(t.PingInterval),
		client.CustomInboxPrefix(t.InboxPrefix),
		client.DisconnectErrHandler(t.onDisconnect),
		client.ReconnectHandler(t.onReconnect),
		client.ErrorHandler(t.onError),
		client.ClosedHandler(func(*client.Conn) { close(closed) }),
		client.UserInfo(t.User, t.Password.Reveal()), client.Token(t.Token.Reveal()),
	}
	if t.CredentialsFile != "" {
		opts = append(opts, client.UserCredentials(t.CredentialsFile))
	}
	if t.NKeySeed.Reveal() != "" || t.NKeySeedFile != "" {
		nkey, err := t.nkey()
		if err != nil {
			return nil, err
		}
		opts = append(opts, nkey)
	}
	if !t.HasKeys() && !t.HasTrust() {
		return opts, nil
	}
	secure, err := t.Client()
	return append(opts, client.Secure(secure)), err
}

func (c config) nkey() (client.Option, error) {
	files, err := tlsconf.Gather([]string{c.NKeySeedFile}, nil)
	if err != nil {
		return nil, fmt.Errorf("nkeySeedFile: %w", err)
	}
	seed := append(files, []byte(c.NKeySeed.Reveal()))[0]
	pair, err := nkeys.ParseDecoratedUserNKey(seed)
	if err != nil {
		return nil, errors.New("nkeySeed or nkeySeedFile must hold a user's seed, which begins with SU")
	}
	public, err := pair.PublicKey()
	return client.Nkey(public, pair.Sign), err
}

func (t *transport) Start(ctx context.Context) error {
	t.life, t.end = context.WithCancel(context.Background())
	t.closed = make(chan struct{})
	opts, err := t.options()
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, t.abortConnect)()
	conn, err := client.Connect(strings.Join(t.URL, ","), opts...)
	if err != nil {
		return fmt.Errorf("cannot connect; check the section bus.nats: %w", err)
	}
	t.mu.Lock()
	t.conn = conn
	for l := range t.listeners {
		l.subscribe()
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

// abortConnect ends an attempt to connect, during which the library holds its lock.
func (t *transport) abortConnect() {
	t.end()
	if s := t.socket.Load(); s != nil {
		_ = s.Close() // it may be closed already
	}
}

// Run asks again for the subscriptions that were refused. It fails if the
// client gives up for good, which it does on an error that it does not know.
func (t *transport) Run(ctx context.Context) error {
	for again := time.Tick(5 * t.ReconnectWait); ctx.Err() == nil; {
		select {
		case <-ctx.Done():
		case <-again:
			t.resubscribe(ctx)
		case <-t.closed:
			if ctx.Err() == nil { // else it is Stop that has closed it
				return errors.Join(ErrDisconnected, t.conn.LastError())
			}
		}
	}
	return nil
}

func (t *transport) allListeners() []*listener {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.SortedFunc(maps.Keys(t.listeners), func(a, b *listener) int { return cmp.Compare(a.subject, b.subject) })
}

func (t *transport) resubscribe(ctx context.Context) {
	for _, l := range t.allListeners() {
		if l.refusal.Load() != nil && t.link.Load().isUp() {
			l.tryAgain(ctx)
		}
	}
	if link := t.link.Load(); link.isUp() && link.lacksReplies() {
		t.askForReplies(ctx)
	}
}

// Stop comes after the bus's, so only the last publications are left to send.
func (t *transport) Stop(ctx context.Context) error {
	if t.link.Load().isUp() {
		limited, cancel := context.WithTimeout(ctx, t.ConnectTimeout)
		defer cancel()
		if err := t.conn.FlushWithContext(limited); err != nil {
			t.log.WarnContext(ctx, "the server has not confirmed the last messages, so they may be lost", "error", err)
		}
	} else {
		t.abortConnect()
	}
	t.end()
	t.conn.Close()
	t.pumps.Wait()
	select {
	case <-t.closed:
	case <-ctx.Done():
	}
	return nil
}

// CheckReady asks the server, since the pings take half a minute to find that it has gone silent.
func (t *transport) CheckReady(ctx context.Context) error {
	link := t.link.Load()
	if !link.isUp() {
		return ErrDisconnected
	}
	ctx, cancel := context.WithTimeout(ctx, t.ConnectTimeout)
	defer cancel()
	if err := t.conn.FlushWithContext(ctx); err != nil {
		return fmt.Errorf("the NATS server does not answer: %w", err)
	}
	errs := []error{link.check()}
	for _, l := range t.allListeners() {
		if refusal := l.refusal.Load(); refusal != nil {
			errs = append(errs, *refusal)
		}
	}
	return errors.Join(errs...)
}

func (t *transport) onDisconnect(_ *client.Conn, err error) {
	t.link.Swap(newLink()).lose()
	if t.life.Err() == nil {
		t.log.Warn("disconnected; messages to other processes wait", "error", err)
	}
}

func (t *transport) onReconnect(conn *client.Conn) {
	url := conn.ConnectedUrlRedacted()
	t.mu.Lock()
	defer t.mu.Unlock()
	if l := t.link.Load(); !l.isUp() {
		l.peersBackAt = time.Now().Add(t.ReconnectWait + t.ConnectTimeout)
		close(l.up)
	}
	t.log.Info("reconnected", "url", url)
}

func (t *transport) onError(_ *client.Conn, sub *client.Subscription, err error) {
	if sub != nil {
		dropped, _ := sub.Dropped()
		t.log.Error("messages are being lost", "subject", sub.Subject, "dropped", dropped, "error", err)
		return
	}
	link := t.link.Load()
	subject, subscription := refusedSubject(err)
	switch {
	case errors.Is(err, client.ErrMaxSubscriptionsExceeded):
		link.refuseSome(err)
	case subscription && strings.HasPrefix(subject, t.InboxPrefix+"."):
		if link.lacksReplies() {
			return // it has been logged
		}
		link.refuseReplies(err)
	case subscription:
		isNew := t.refuseListener(subject, err)
		if !isNew {
			return // it has been logged
		}
	case subject != "":
		link.refuseSending(subject, err)
	}
	t.log.Error("NATS reports an error", "error", err)
}

// refuseListener notes the refusal on the subject's listeners, and reports whether any had none before.
func (t *transport) refuseListener(subject string, err error) (isNew bool) {
	for _, l := range t.allListeners() {
		if l.subject == subject {
			previous := l.refusal.Swap(&err)
			isNew = isNew || previous == nil
		}
	}
	return isNew
}
