package session

import (
	"cmp"
	"context"
	"strconv"
	"time"

	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// beganKey is the value that says when a session with a limited lifetime began, in Unix milliseconds.
const beganKey = "fxkit.began"

func now() string { return strconv.FormatInt(time.Now().UnixMilli(), 10) }

// stamped returns the values for a new id, with when the session began. Only a sign-in begins it anew.
func (s *state) stamped(ctx context.Context, values map[string]string) map[string]string {
	if values == nil {
		values = map[string]string{}
	}
	if ctx.Value(web.SignInKey{}) != nil {
		delete(values, beganKey)
	}
	if s.lifetime > 0 && values[beganKey] == "" {
		values[beganKey] = now()
	}
	return values
}

// checkAge ends a session that is too old, and returns ErrNotFound for it. One from before there was a limit counts from now.
func (s *state) checkAge(ctx context.Context, id string, values map[string]string) error {
	if s.lifetime == 0 {
		return nil
	}
	if values[beganKey] == "" {
		return s.store.Set(ctx, id, beganKey, now())
	}
	began, _ := strconv.ParseInt(values[beganKey], 10, 64) // what cannot be read is too old
	if time.Since(time.UnixMilli(began)) < s.lifetime {
		return nil
	}
	return cmp.Or(s.store.Delete(ctx, id), ErrNotFound)
}
