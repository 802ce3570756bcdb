package vault

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/hashicorp/vault/api"

	"github.com/fxkit/fxkit/internal/shared/httpclient"
)

// session keeps a token alive for the stores that share it. It gives a token up only when
// it has another in hand, since the next login may fail, and since leases end with their token.
type session struct {
	*client
	credentials
	increment int // the seconds that a renewal asks for
	window    time.Duration

	mu     sync.Mutex // held during a login or a renewal
	token  *token
	warned string
}

type token struct {
	text string
	life
	// denied holds the reads for which a new token did no better. It is for
	// a role that may not look itself up, where nothing else tells why there is a 403.
	denied sync.Map
}

// do makes requests with a live token, which it returns.
func (s *session) do(ctx context.Context, what string, requests func(token string) error) (*token, error) {
	t, err := s.current(ctx)
	if err != nil {
		return nil, s.describe("log in", err)
	}
	err = requests(t.text)
	if statusOf(err) != http.StatusForbidden {
		t.denied.Delete(what)
		return t, s.describe(what, err)
	}
	t, err = s.afterForbidden(ctx, t, what, err, requests)
	return t, s.describe(what, err)
}

// holds reports whether t is still the session's token.
func (s *session) holds(t *token) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.token == t
}

func (s *session) current(ctx context.Context) (*token, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.token == nil || s.TokenFile != "" {
		err := s.obtain(ctx)
		if s.token == nil {
			return nil, err
		}
	}
	if s.token.isDue() || s.token.isEnded() {
		s.keepAlive(ctx)
	}
	if s.token.needsReplacing && s.token.isEnded() && s.logsIn() {
		return nil, s.token.failure
	}
	return s.token, nil
}

// maintain renews or replaces a token that is due, and warns once of each cause for which it cannot.
func (s *session) maintain(ctx context.Context, warn func(error)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.token == nil || !s.token.isDue() {
		return
	}
	s.keepAlive(ctx)
	switch failure := s.token.failure; {
	case failure == nil:
		s.warned = ""
	case ctx.Err() == nil && failure.Error() != s.warned:
		s.warned = failure.Error()
		warn(s.describe("keep the token, which ends at "+s.token.end.Format(time.RFC3339), failure))
	}
}

func (s *session) keepAlive(ctx context.Context) {
	t := s.token
	t.extend(func() (time.Duration, error) {
		answer, err := s.write(ctx, t.text, "auth/token/renew-self", map[string]any{"increment": s.increment})
		if err != nil {
			return 0, err
		}
		return answer.TokenTTL()
	})
	if !t.needsReplacing {
		return
	}
	err := s.obtain(ctx)
	if s.token == t {
		t.postpone(cmp.Or(err, errors.New(`it cannot be renewed any more; use a periodic token, or "auth-backend" for a login`)))
	}
}

// obtain logs in, or takes the token that is configured or in the file if that is a new one.
func (s *session) obtain(ctx context.Context) error {
	if s.logsIn() {
		fresh, err := s.logIn(ctx)
		if err == nil {
			s.token = fresh
		}
		return err
	}
	text := s.Token.Reveal()
	if s.TokenFile != "" {
		var err error
		text, err = httpclient.ReadToken(s.TokenFile)
		if err != nil {
			return fmt.Errorf(`"token-file": %w`, err)
		}
	}
	if s.token != nil && s.token.text == text {
		return nil
	}
	// A token that may not ask how long it lives is taken to need no renewal.
	about, err := s.lookUp(ctx, text)
	if err != nil && !isBarred(err) {
		return err
	}
	if statusOf(err) == http.StatusForbidden && s.token != nil && s.mayBeValid(ctx, s.token) {
		return errors.New(`the token in "token-file" is not valid`)
	}
	s.token = s.newToken(text, about)
	return nil
}

func (s *session) lookUp(ctx context.Context, token string) (*api.Secret, error) {
	return s.read(ctx, token, "auth/token/lookup-self", nil)
}

func (s *session) logIn(ctx context.Context) (*token, error) {
	request, err := s.login()
	if err != nil {
		return nil, err
	}
	answer, err := s.persist(ctx, func(ctx context.Context) (*api.Secret, error) {
		return s.write(ctx, request.Parent, request.Path, request.Body)
	})
	switch {
	case err != nil:
		return nil, err
	case answer.Auth == nil || answer.Auth.ClientToken == "":
		return nil, errors.New("the answer holds no token; a login that needs a second factor is not supported")
	}
	return s.newToken(answer.Auth.ClientToken, answer), nil
}

func (s *session) newToken(text string, about *api.Secret) *token {
	ttl, _ := about.TokenTTL() // 0 if it is not told
	renewable, _ := about.TokenIsRenewable()
	t := &token{text: text, life: newLife(ttl, renewable, s.window)}
	if s.increment > 0 {
		t.fullTTL = min(ttl, time.Duration(s.increment)*time.Second)
	}
	return t
}

// afterForbidden follows a 403, which Vault gives both for a path that the token may not read
// and for a token that it does not know. Only in the second case is the token replaced.
func (s *session) afterForbidden(ctx context.Context, t *token, what string, forbidden error, requests func(token string) error) (*token, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, denied := t.denied.Load(what)
	switch {
	case s.token != t:
		return s.token, requests(s.token.text)
	case !s.logsIn() || denied || s.mayBeValid(ctx, t):
		return t, forbidden
	}
	fresh, err := s.logIn(ctx)
	if err != nil {
		return t, fmt.Errorf("%w, and a new login failed: %w", forbidden, err)
	}
	err = requests(fresh.text)
	if statusOf(err) == http.StatusForbidden && !s.mayBeValid(ctx, fresh) { // a new token does no better
		t.denied.Store(what, nil)
		return t, err
	}
	s.token = fresh
	return fresh, err
}

func (s *session) mayBeValid(ctx context.Context, t *token) bool {
	_, err := s.lookUp(ctx, t.text)
	return statusOf(err) != http.StatusForbidden
}
