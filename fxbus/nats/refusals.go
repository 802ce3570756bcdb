package nats

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"sync"
	"time"

	client "github.com/nats-io/nats.go"

	"github.com/fxkit/fxkit/internal/leaf/contexts"
)

// A server that refuses a subscription or a message keeps the connection, and tells of it
// later, by an error that names only the subject. This file ties those errors to their causes.

var violation = regexp.MustCompile(`(?i)violation for (publish|subscription) to ("(?:[^"\\]|\\.)*")`)

// refusedSubject returns the subject that an error refuses, or "".
func refusedSubject(err error) (subject string, subscription bool) {
	if !errors.Is(err, client.ErrPermissionViolation) {
		return "", false
	}
	match := violation.FindStringSubmatch(err.Error())
	if match == nil {
		return "", false
	}
	subject, _ = strconv.Unquote(match[2]) // a subject that cannot be read is only logged
	return subject, match[1][0] == 'S' || match[1][0] == 's'
}

// maxAccepted bounds the subjects that are remembered as accepted.
const maxAccepted = 10_000

// permissions is what the server has said on one connection.
type permissions struct {
	mu sync.Mutex
	// accepted holds the subjects that a publication has gone to without a refusal.
	accepted map[string]bool
	// waiting holds the senders that would hear of a refusal, by subject.
	waiting map[string]map[*sender]bool
	// noReplies is why the subscription for replies was refused. incomplete is why another subscription was, which the server has not named.
	noReplies, incomplete error
}

type sender struct {
	refuse context.CancelCauseFunc
	call   bool
}

// watch returns a context that ends with the server's error if the subject is refused before stop is called.
func (p *permissions) watch(ctx context.Context, subject string, call bool) (_ context.Context, stop func()) {
	ctx, refuse := context.WithCancelCause(ctx)
	s := &sender{refuse, call}
	p.mu.Lock()
	defer p.mu.Unlock()
	if call && p.noReplies != nil {
		refuse(p.noReplies)
	}
	if p.waiting[subject] == nil {
		p.waiting[subject] = map[*sender]bool{}
	}
	p.waiting[subject][s] = true
	return ctx, func() {
		refuse(nil)
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.waiting[subject], s)
		if len(p.waiting[subject]) == 0 {
			delete(p.waiting, subject)
		}
	}
}

func (p *permissions) accepts(subject string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.accepted[subject]
}

func (p *permissions) accept(subject string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.accepted) == maxAccepted {
		clear(p.accepted)
	}
	p.accepted[subject] = true
}

func (p *permissions) refuseSending(subject string, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.accepted, subject)
	for s := range p.waiting[subject] {
		s.refuse(err)
	}
}

func (p *permissions) lacksReplies() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.noReplies != nil
}

func (p *permissions) refuseReplies(err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.noReplies = fmt.Errorf(`no reply can arrive; allow the subscription, or set "inboxPrefix": %w`, err)
	for _, senders := range p.waiting {
		for s := range senders {
			if s.call {
				s.refuse(p.noReplies)
			}
		}
	}
}

func (p *permissions) refuseSome(err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.incomplete = err
}

func (p *permissions) check() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return errors.Join(p.noReplies, p.incomplete)
}

// confirm calls do, and waits until the server has dealt with what that sent. It returns the server's error if the server
// has refused the subject meanwhile. The library keeps the last error at once, and calls onError only later.
func (t *transport) confirm(ctx context.Context, subject string, do func() error) error {
	before := t.conn.LastError()
	if err := do(); err != nil {
		return err
	}
	if err := t.conn.FlushWithContext(ctx); err != nil {
		return err
	}
	last := t.conn.LastError()
	if last == before { //nolint:errorlint // each refusal is a new value
		return nil
	}
	if refused, _ := refusedSubject(last); refused == subject {
		return last
	}
	// The refusal of another subject may have overwritten ours. If so, onError is about to tell of it.
	const callbackTime = 250 * time.Millisecond
	contexts.Sleep(ctx, callbackTime)
	return nil
}

// askForReplies connects anew once the subscription for replies, which the library makes only then, would be allowed.
func (t *transport) askForReplies(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, t.ConnectTimeout)
	defer cancel()
	before := t.conn.LastError()
	probe, err := t.conn.SubscribeSync(t.conn.NewInbox() + ".*")
	if err != nil {
		return
	}
	err = t.conn.FlushWithContext(ctx)
	_ = probe.Unsubscribe()                         // it fails only if the connection has gone
	if err == nil && t.conn.LastError() == before { //nolint:errorlint // as above
		t.log.InfoContext(ctx, "the subscription for replies is allowed again; reconnecting")
		_ = t.conn.ForceReconnect() // the next round tries again
	}
}
