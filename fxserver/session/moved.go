package session

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// When a session moves to a new id, as at a sign-in, requests with the old cookie may still be under way. If one of
// them began a session, its cookie would replace the new one. So the move leaves a mark in the store, and they are refused.

const (
	// movedKey is the one value of a mark: when the session moved, in Unix milliseconds.
	movedKey = "fxkit.moved"
	// inTransit is how long after the move a request may arrive and yet have been sent before it.
	inTransit = 10 * time.Second
)

// markOf is an id that no cookie leads to, since none can hold a zero byte.
func markOf(id string) string { return hashed("\x00" + id) }

func (s *state) markMoved(ctx context.Context, id string) error {
	return outage(s.store.Create(ctx, markOf(id), map[string]string{movedKey: now()}, s.idle))
}

// leaveGone is for a request that is about to begin a session. If its cookie names one that is
// gone, it either is the move itself, or must not come in the way of one. Of two sign-ins, the later wins.
func (s *state) leaveGone(ctx context.Context) error {
	if s.gone == "" {
		return nil
	}
	if ctx.Value(web.SignInKey{}) == nil {
		if err := s.checkNotMoved(ctx); err != nil {
			return err
		}
	}
	if !s.renewed {
		return nil
	}
	return s.markMoved(ctx, s.gone)
}

func (s *state) checkNotMoved(ctx context.Context) error {
	mark, err := s.store.Load(ctx, markOf(s.gone), s.idle)
	if errors.Is(err, ErrNotFound) {
		return nil
	} else if err != nil {
		return unavailable(err)
	}
	moved, _ := strconv.ParseInt(mark[movedKey], 10, 64)
	if s.arrived.After(time.UnixMilli(moved).Add(inTransit)) { // the browser never got the new cookie
		return nil
	}
	return &fxserver.Error{Status: http.StatusConflict, Detail: "the session was renewed while this request was under way; send it again"}
}
