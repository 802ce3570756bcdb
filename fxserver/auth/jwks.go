package auth

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"sync/atomic"
	"time"

	"github.com/MicahParks/jwkset"
)

const (
	// minFetchPause keeps made-up key ids from turning into requests.
	minFetchPause = 10 * time.Second
	fetchTimeout  = 5 * time.Second
	maxKeySetSize = 1 << 20
)

func isSafeURL(text string) bool {
	u, err := url.Parse(text)
	if err != nil {
		return false
	}
	ip, _ := netip.ParseAddr(u.Hostname())
	return u.Scheme == "https" || u.Scheme == "http" && (ip.IsLoopback() || u.Hostname() == "localhost")
}

// keySet fetches a JWKS as requests need it, so it has no goroutine.
type keySet struct {
	url     string
	refresh time.Duration
	client  *http.Client
	log     *slog.Logger

	fetching chan struct{} // a lock that can be waited for with a context
	current  atomic.Pointer[fetched]
}

type fetched struct {
	keys      []key
	at, tried time.Time
}

func newKeySet(address string, refresh time.Duration) *keySet {
	s := &keySet{url: address, refresh: refresh, log: slog.Default(), fetching: make(chan struct{}, 1), client: &http.Client{
		Timeout:       fetchTimeout,
		Transport:     &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	s.current.Store(&fetched{})
	return s
}

// get returns the keys, the old ones if its error is not nil. Only a caller who lacks a key waits for another's fetch.
func (s *keySet) get(ctx context.Context, id string) ([]key, error) {
	old := s.current.Load()
	lacking := old.keys == nil || id != "" && !slices.ContainsFunc(old.keys, func(k key) bool { return k.id == id })
	if !lacking && (time.Since(old.at) < s.refresh || len(s.fetching) > 0) {
		return old.keys, nil
	}
	select {
	case s.fetching <- struct{}{}:
		defer func() { <-s.fetching }()
	case <-ctx.Done():
		return old.keys, ctx.Err()
	}
	if old = s.current.Load(); old.keys != nil && time.Since(old.tried) < min(minFetchPause, s.refresh) {
		return old.keys, nil
	}
	if old.keys != nil { // or a client that hangs up could keep the keys from ever being renewed
		ctx = context.WithoutCancel(ctx)
	}
	keys, err := s.fetch(ctx)
	if now := time.Now(); err == nil {
		s.current.Store(&fetched{keys, now, now})
		return keys, nil
	} else if s.current.Store(&fetched{old.keys, old.at, now}); old.keys != nil {
		s.log.WarnContext(ctx, "cannot fetch the JWKS; the previous keys stay", "error", err)
	}
	return old.keys, fmt.Errorf("jwks: %w", err)
}

func (s *keySet) fetch(ctx context.Context) (keys []key, _ error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, s.url, nil)
	if err != nil {
		return nil, err
	}
	res, err := s.client.Do(req)
	if err != nil {
		return nil, err
	}
	defer func() { _ = res.Body.Close() }()
	if res.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("GET %s: status %d", req.URL.Redacted(), res.StatusCode)
	}
	var set jwkset.JWKSMarshal
	if err := json.NewDecoder(io.LimitReader(res.Body, maxKeySetSize)).Decode(&set); err != nil {
		return nil, fmt.Errorf("GET %s: %w", req.URL.Redacted(), err)
	}
	for _, raw := range set.Keys {
		raw.X5U = "" // it would be fetched
		// This skips secrets too, which are no use once they are published.
		k, err := jwkset.NewJWKFromMarshal(raw, jwkset.JWKMarshalOptions{}, jwkset.JWKValidateOptions{SkipAll: true})
		if err == nil && raw.USE != jwkset.UseEnc {
			keys = append(keys, key{id: raw.KID, algorithm: raw.ALG.String(), verify: k.Key()})
		}
	}
	if len(keys) == 0 {
		return nil, errors.New("it holds no public key for signatures")
	}
	return keys, nil
}
