package consul

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/hashicorp/consul/api"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/shared/consulapi"
)

type store struct {
	layout
	client  *consulapi.Client
	warning string
	// read is the index of the last Read, or 0 if that failed.
	read atomic.Uint64
	// last is what the last good Read saw, or nil.
	last *listing
}

// listing is Consul's answer. It leaves out the keys that the token may not read, and says so only in a header.
type listing struct {
	pairs    api.KVPairs
	index    uint64
	filtered bool
}

func (s *store) Read(ctx context.Context) ([]fxconf.Document, error) {
	s.read.Store(0)
	now, err := s.list(ctx)
	if err == nil && s.last != nil {
		err = s.checkComplete(ctx, now)
	}
	if err != nil {
		return nil, err
	}
	s.last = now
	s.read.Store(max(now.index, 1))

	docs, warnings := s.documents(now.pairs), []string{s.warning}
	if now.filtered {
		warnings = append(warnings, fmt.Sprintf("ACLs hide some keys below %q from this token, so they are left out; grant it key:read on them, or narrow the prefix", s.key()))
	}
	if len(docs) == 0 {
		docs = []fxconf.Document{{Name: nameOf(s.key()), Format: "json"}}
		warnings = append(warnings, "consul has nothing at this key, or the token may not read it, so this store is empty")
	}
	docs[0].Warning = strings.Join(slices.DeleteFunc(warnings, func(text string) bool { return text == "" }), "; ")
	return docs, nil
}

func (s *store) list(ctx context.Context) (now *listing, _ error) {
	err := s.client.Do(ctx, func(ctx context.Context) error {
		pairs, meta, err := s.fetch(s.client.KV(), consulapi.Query(ctx))
		switch {
		case err != nil:
			return err
		case len(pairs) == 0 && meta.LastIndex == 0:
			return errors.New("the answer that there is no such key has no X-Consul-Index, so it is not Consul's own; check the address, and any proxy on the way")
		case slices.ContainsFunc(pairs, func(pair *api.KVPair) bool { return pair == nil || pair.Key == "" }):
			return errors.New("the answer is not a list of keys")
		}
		now = &listing{pairs: pairs, index: meta.LastIndex, filtered: meta.ResultsFilteredByACLs}
		return nil
	})
	return now, err
}

// checkComplete refuses a listing from which ACLs have taken more than they did from the last.
func (s *store) checkComplete(ctx context.Context, now *listing) error {
	cut := fmt.Errorf("consul: ACLs now hide keys below %q from this token; grant it key:read on them again, or restart to go without", s.key())
	switch {
	case now.filtered && !s.last.filtered:
		return cut
	case !now.filtered && !s.client.Anonymous: // without a token, Consul does not say that it filters
		return nil
	}
	listed := make(map[string]bool, len(now.pairs))
	for _, pair := range now.pairs {
		listed[pair.Key] = true
	}
	for _, pair := range s.last.pairs {
		if listed[pair.Key] {
			continue
		}
		hidden, err := s.isHidden(ctx, pair.Key)
		switch {
		case err != nil:
			return err
		case hidden:
			return cut
		}
	}
	return nil
}

// isHidden tells a key that may no longer be read from one that was deleted.
func (s *store) isHidden(ctx context.Context, key string) (hidden bool, _ error) {
	err := s.client.Do(ctx, func(ctx context.Context) error {
		_, meta, err := s.client.KV().Get(key, consulapi.Query(ctx))
		if refusal, ok := errors.AsType[api.StatusError](err); ok && refusal.Code == http.StatusForbidden {
			hidden = true
			return nil
		}
		hidden = err == nil && meta.ResultsFilteredByACLs
		return err
	})
	return hidden, err
}

func (s *store) Watch(ctx context.Context, changed func()) error {
	for queries := s.client.Blocking(); ; {
		err := queries.Next(ctx, func(q *api.QueryOptions) (*api.QueryMeta, error) {
			_, meta, err := s.fetch(s.client.KV(), q)
			return meta, err
		})
		if err != nil {
			s.read.Store(0) // it may come back with other data under the same index
			return err
		}
		if queries.Index != s.read.Load() {
			changed()
		}
	}
}
