package auth

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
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

// keySet fetches a JWKS as requests need it.
type keySet struct {
	// url is that of the keys. If it is empty, the issuer's discovery document has it.
	url, issuer string
	refresh     time.Duration
	log         *slog.Logger
	current     atomic.Pointer[fetched]

	mu       sync.Mutex
	client   *http.Client
	life     context.Context // of the fetches
	end      context.CancelFunc
	fetching chan struct{} // closed when the fetch under way has ended; nil if there is none
}

type fetched struct {
	keys      []key
	at, tried time.Time
	// failure is that of the last attempt.
	failure error
}

func (f *fetched) has(id string) bool {
	return slices.ContainsFunc(f.keys, func(k key) bool { return k.id == id })
}

func (s *keySet) start(ctx context.Context, roots *x509.CertPool) error {
	s.mu.Lock()
	s.life, s.end = context.WithCancel(context.Background())
	s.client = &http.Client{
		Transport:     &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true, TLSClientConfig: &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	s.mu.Unlock()
	keys, err := s.fetch(ctx)
	if err != nil {
		s.current.Store(&fetched{failure: err})
		return fmt.Errorf("jwks: %w", err)
	}
	s.current.Store(&fetched{keys: keys, at: time.Now(), tried: time.Now()})
	return nil
}

func (s *keySet) stop() {
	s.mu.Lock()
	fetching := s.fetching
	if s.end != nil {
		s.end()
	}
	s.mu.Unlock()
	if fetching != nil {
		<-fetching
	}
}

// get returns the keys. Its error says that they may lack the one with the id, since they could not be fetched.
func (s *keySet) get(ctx context.Context, id string) ([]key, error) {
	known := s.current.Load()
	lacking := id != "" && !known.has(id)
	if lacking || time.Since(known.at) >= s.refresh {
		if err := s.renew(ctx, lacking); err != nil {
			return known.keys, err
		}
		known = s.current.Load()
	}
	if known.has(id) && id != "" {
		return known.keys, nil
	}
	return known.keys, known.failure
}

// renew has the keys fetched unless they just were. A caller who lacks a key waits for that,
// and of the others only the one who began it does, for a moment.
func (s *keySet) renew(ctx context.Context, lacking bool) error {
	done, began := s.beginFetch()
	if done == nil || !lacking && !began {
		return nil
	}
	var enough <-chan time.Time
	if !lacking {
		enough = time.After(time.Second)
	}
	select {
	case <-done:
	case <-enough:
	case <-ctx.Done():
		if lacking {
			return ctx.Err()
		}
	}
	return nil
}

// beginFetch fetches apart from any request, or a client that hangs up could keep the keys from ever being renewed.
func (s *keySet) beginFetch() (done <-chan struct{}, began bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	old, life := s.current.Load(), s.life
	if s.fetching != nil || life.Err() != nil || time.Since(old.tried) < min(minFetchPause, s.refresh) {
		return s.fetching, false
	}
	s.fetching = make(chan struct{})
	go func() { // stop waits for it
		keys, err := s.fetch(life)
		next := &fetched{keys: keys, at: time.Now(), tried: time.Now()}
		if err != nil {
			next.keys, next.at = old.keys, old.at
			next.failure = err
		}
		if err != nil && life.Err() == nil {
			s.log.Warn("cannot fetch the JWKS; the previous keys stay", "error", err)
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		s.current.Store(next)
		close(s.fetching)
		s.fetching = nil
	}()
	return s.fetching, true
}

func (s *keySet) getJSON(ctx context.Context, address string, target any) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return err
	}
	res, err := s.client.Do(req)
	if err != nil {
		return err
	}
	defer func() { _ = res.Body.Close() }()
	if res.StatusCode != http.StatusOK {
		return fmt.Errorf("GET %s: status %d", req.URL.Redacted(), res.StatusCode)
	}
	if err := json.NewDecoder(io.LimitReader(res.Body, maxKeySetSize)).Decode(target); err != nil {
		return fmt.Errorf("GET %s: %w", req.URL.Redacted(), err)
	}
	return nil
}

// discover asks the issuer where its keys are, by OpenID Connect Discovery.
func (s *keySet) discover(ctx context.Context) (string, error) {
	var about struct {
		Issuer string `json:"issuer"`
		Keys   string `json:"jwks_uri"`
	}
	switch err := s.getJSON(ctx, strings.TrimSuffix(s.issuer, "/")+"/.well-known/openid-configuration", &about); {
	case err != nil:
		return "", fmt.Errorf(`ask the issuer for its keys, as neither "keys" nor "jwks" is set: %w`, err)
	case about.Issuer != s.issuer:
		return "", fmt.Errorf(`the issuer calls itself %q, and tokens must match that exactly; mend "issuer"`, about.Issuer)
	case !isSafeURL(about.Keys):
		return "", errors.New("the issuer's jwks_uri is not an https URL")
	}
	return about.Keys, nil
}

func (s *keySet) fetch(ctx context.Context) (keys []key, err error) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	address := s.url
	if address == "" {
		address, err = s.discover(ctx)
		if err != nil {
			return nil, err
		}
	}
	var set jwkset.JWKSMarshal
	if err := s.getJSON(ctx, address, &set); err != nil {
		return nil, err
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
