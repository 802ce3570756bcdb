package session

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver/internal/web"
)

const maxSize = 64 << 10

// Key names a value in a session, which is stored as JSON. Its methods take the
// request's context, or its *gin.Context, and their errors are fit for fxserver.Fail.
type Key[T any] string

// Get returns the value, if there is one and it is a T.
func (k Key[T]) Get(ctx context.Context) (value T, ok bool) {
	if s := stateOf(ctx); s != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		if text, found := s.values[string(k)]; found && json.Unmarshal([]byte(text), &value) == nil {
			return value, true
		}
	}
	return *new(T), false
}

// Set stores the value. If there is no session it begins one, which must happen before
// the response does. A session holds up to 64 KiB.
func (k Key[T]) Set(ctx context.Context, value T) error {
	data, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return change(ctx, func(ctx context.Context, s *state) error { return s.set(ctx, string(k), string(data)) })
}

// Delete removes the value.
func (k Key[T]) Delete(ctx context.Context) error {
	return change(ctx, func(ctx context.Context, s *state) error { return s.set(ctx, string(k), "") })
}

// Renew moves the session, if there is one, to a new id. Do so when its privileges change; signing in does.
// Other requests that are under way with the old id can then no longer set anything: they get a 409.
func Renew(ctx context.Context) error {
	return change(ctx, func(ctx context.Context, s *state) error {
		old := s.id
		s.renewed = true
		if old == "" {
			return nil
		}
		// Afresh, since another request may have changed or ended it.
		values, err := s.store.Load(ctx, old, s.idle)
		if errors.Is(err, ErrNotFound) {
			s.gone = old
			s.id, s.values = "", nil
			return nil
		} else if err != nil {
			return unavailable(err)
		}
		if err := s.begin(ctx, values); err != nil {
			return err
		}
		if err := s.markMoved(ctx, old); err != nil {
			return err
		}
		return outage(s.store.Delete(ctx, old))
	})
}

// Destroy ends the session, in the store and in the browser.
func Destroy(ctx context.Context) error {
	return change(ctx, func(ctx context.Context, s *state) error {
		if s.id == "" {
			return nil
		}
		if err := s.store.Delete(ctx, s.id); err != nil {
			return unavailable(err)
		}
		s.id, s.values = "", nil
		if s.writer(ctx) != nil {
			s.send(ctx, "")
		}
		return nil
	})
}

// state is one request's view of its session.
type state struct {
	store    Store
	idle     time.Duration
	lifetime time.Duration // 0 if there is no limit
	cookie   http.Cookie
	arrived  time.Time

	mu      sync.Mutex
	id      string // as the store knows it; empty while there is none
	gone    string // the id of the request's cookie, if the store no longer has it
	values  map[string]string
	renewed bool // Renew has been called
	closed  bool // the request is over
}

type stateKey struct{}

func stateOf(ctx context.Context) *state {
	s, _ := web.Context(ctx).Value(stateKey{}).(*state)
	return s
}

func change(ctx context.Context, fn func(context.Context, *state) error) error {
	s := stateOf(ctx)
	if s == nil {
		return errors.New("the request has no session filter; put one before this handler")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return fn(web.Context(ctx), s)
}

func outage(err error) error {
	if err == nil {
		return nil
	}
	return unavailable(err)
}

func hashed(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}

// load never adopts an id that the store does not know, so nobody can plant one.
func (s *state) load(r *http.Request) error {
	cookie, err := r.Cookie(s.cookie.Name)
	if err != nil || cookie.Value == "" {
		return nil
	}
	id := hashed(cookie.Value)
	values, err := s.store.Load(r.Context(), id, s.idle)
	if err == nil {
		err = s.checkAge(r.Context(), id, values)
	}
	switch {
	case err == nil:
		s.id, s.values = id, values
	case errors.Is(err, ErrNotFound):
		s.gone = id
	default:
		return unavailable(err)
	}
	return nil
}

func (s *state) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
}

func (s *state) set(ctx context.Context, key, value string) error {
	values := map[string]string{}
	maps.Copy(values, s.values)
	set(values, key, value)
	if sizeOf(values) > maxSize {
		return fmt.Errorf("with %q the session would be larger than %d KiB", key, maxSize>>10)
	}
	if s.id != "" {
		err := s.store.Set(ctx, s.id, key, value)
		if err == nil {
			s.values = values
		}
		if !errors.Is(err, ErrNotFound) {
			return outage(err)
		}
		s.gone = s.id
		s.id, s.values = "", nil // another request has ended it, and nothing of it comes back
	}
	if value == "" {
		return nil
	}
	if err := s.leaveGone(ctx); err != nil {
		return err
	}
	return s.begin(ctx, map[string]string{key: value})
}

func (s *state) begin(ctx context.Context, values map[string]string) error {
	if s.writer(ctx) == nil {
		return errors.New("the response has begun, so the session's cookie cannot be sent; change the session first")
	}
	values = s.stamped(ctx, values)
	secret := rand.Text()
	if err := s.store.Create(ctx, hashed(secret), values, s.idle); err != nil {
		return unavailable(err)
	}
	s.id = hashed(secret)
	s.values = values
	s.gone = ""
	s.send(ctx, secret)
	return nil
}

// writer returns nil once it is too late for a cookie.
func (s *state) writer(ctx context.Context) gin.ResponseWriter {
	if w, _ := ctx.Value(web.WriterKey{}).(gin.ResponseWriter); !s.closed && !w.Written() {
		return w
	}
	return nil
}

func (s *state) send(ctx context.Context, secret string) {
	w, cookie := s.writer(ctx), s.cookie //nolint:gosec // Filter has set its attributes
	cookie.Value = secret
	if secret == "" {
		cookie.MaxAge = -1
	}
	w.Header()["Set-Cookie"] = slices.DeleteFunc(w.Header()["Set-Cookie"], func(line string) bool { return strings.HasPrefix(line, cookie.Name+"=") })
	w.Header().Set("Cache-Control", "no-store")
	http.SetCookie(w, &cookie)
}
