package fxbus

import (
	"context"
	"slices"
	"sync"
	"time"
)

// senders are the subscriptions whose handlers have been seen to send to a subscription.
type senders struct {
	mu  sync.Mutex
	all []*Subscription
}

func (s *senders) forget() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.all = nil
}

// noteSender records which subscription, if any, has sent s the message with this context. It returns the sender's lineage.
func (s *Subscription) noteSender(ctx context.Context) lineage {
	const maxSenders = 32
	t := s.bus.turnOf(ctx)
	if t == nil {
		return lineage{}
	}
	s.senders.mu.Lock()
	defer s.senders.mu.Unlock()
	if all := s.senders.all; !slices.Contains(all, t.sub) {
		s.senders.all = append(all[max(0, len(all)+1-maxSenders):], t.sub)
	}
	return t.lineage
}

func (s *Subscription) hasBusySender() bool {
	reached := []*Subscription{s}
	for i := 0; i < len(reached); i++ {
		if i > 0 && reached[i].pending() > 0 {
			return true
		}
		reached[i].senders.mu.Lock()
		for _, sender := range reached[i].senders.all {
			if !slices.Contains(reached, sender) {
				reached = append(reached, sender)
			}
		}
		reached[i].senders.mu.Unlock()
	}
	return false
}

// awaitSenders is like [backlog.wait], but waits only while a subscription that sends to s, directly or through others, is busy.
func (s *Subscription) awaitSenders(ctx context.Context) {
	const pollInterval = 50 * time.Millisecond
	for _, sealed := range s.bus.backlog.seal() {
		for drained := false; !drained && ctx.Err() == nil && s.hasBusySender(); {
			select {
			case <-sealed.drained:
				drained = true
			case <-time.After(pollInterval):
			}
		}
	}
}
