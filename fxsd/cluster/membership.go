package cluster

import (
	"context"
	"errors"
	"maps"

	"github.com/fxkit/fxkit/internal/leaf/clusterapi"
	"github.com/fxkit/fxkit/internal/leaf/contexts"
)

// membership keeps Start, Run and Stop out of the Cluster's own methods.
type membership struct{ *Cluster }

func (m membership) Start(ctx context.Context) error {
	session, err := m.backend.Join(ctx, m.config.Name)
	if err != nil {
		return err
	}
	var state clusterapi.State
	err = m.announce(ctx, session)
	if err == nil {
		state, err = session.Next(ctx)
	}
	if err != nil {
		m.leave(session)
		return err
	}
	m.publish(session, state)
	return nil
}

func (m membership) Run(ctx context.Context) error {
	for failing := false; ; {
		if session := m.currentView().session; session != nil {
			m.follow(ctx, session)
			m.publish(nil, clusterapi.State{})
			m.leave(session)
			if ctx.Err() == nil {
				m.log.WarnContext(ctx, "this member has lost its place, and its work has been stopped; joining again")
			}
		}
		if !contexts.Sleep(ctx, retryPause) {
			return nil
		}
		err := m.Start(ctx)
		if err == nil {
			m.log.InfoContext(ctx, "joined again")
		} else if !failing && ctx.Err() == nil {
			m.log.WarnContext(ctx, "cannot join; trying again", "error", err)
		}
		failing = err != nil
	}
}

// follow returns when the session is lost, or ctx ends.
func (m membership) follow(ctx context.Context, session clusterapi.Session) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(session.Context(), cancel)()
	for failing := false; ctx.Err() == nil; {
		state, err := session.Next(ctx)
		if session.Context().Err() != nil {
			return
		}
		if err == nil {
			m.publish(session, state)
			own, listed := state.Members[session.ID()]
			if !listed || !maps.Equal(own.Duties, m.offered()) {
				err = m.announce(ctx, session)
			}
		}
		if err != nil && ctx.Err() == nil && !errors.Is(err, clusterapi.ErrLost) && !failing {
			m.log.WarnContext(ctx, "cannot follow the cluster; trying again", "error", err)
		}
		failing = err != nil
		if failing {
			contexts.Sleep(ctx, retryPause)
		}
	}
}

func (m membership) leave(session clusterapi.Session) {
	ctx, cancel := context.WithTimeout(context.Background(), leaveTimeout)
	defer cancel()
	if err := session.Close(ctx); err != nil {
		m.log.Debug("cannot end the session; it will expire", "error", err)
	}
}
