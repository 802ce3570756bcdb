package vault

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/vault/api"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/leaf/contexts"
	"github.com/fxkit/fxkit/internal/shared/httpclient"
)

// secretStore reads one path.
type secretStore struct {
	*store
	path, key string
	window    time.Duration
	watched   atomic.Bool

	mu    sync.Mutex // held while the lease is taken or renewed
	lease *lease
}

// lease is a dynamic secret. It is kept, since each read would make another.
type lease struct {
	id     string
	fields map[string]any
	token  *token // that took it, and that it ends with
	life
	warned string
}

func (all sessions) openSecret(at fxconf.Value) (fxconf.Store, error) {
	var config struct {
		server
		Path string `json:"path" validate:"required"`
		Key  string `json:"key"`
	}
	warning, err := httpclient.Decode(at, &config)
	if err != nil {
		return nil, err
	}
	base, err := all.open(config.server, at.Variable, warning)
	return &secretStore{store: base, path: strings.Trim(config.Path, "/"), key: config.Key, window: config.RenewWindow}, err
}

func (s *secretStore) Read(ctx context.Context) ([]fxconf.Document, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lease != nil {
		_, _ = s.session.current(ctx) // it may be replaced; the read below reports a failure
		s.keepLease(ctx)
		if !s.lease.needsReplacing {
			return s.documents(s.lease.fields)
		}
	}
	var secret *api.Secret
	token, err := s.session.do(ctx, "read "+s.path, func(token string) (err error) {
		secret, err = s.fetch(ctx, token)
		return err
	})
	if err != nil {
		return nil, err
	}
	s.lease = nil
	if secret != nil && secret.LeaseID != "" && secret.LeaseDuration > 0 {
		ttl := time.Duration(secret.LeaseDuration) * time.Second
		s.lease = &lease{id: secret.LeaseID, fields: fieldsOf(secret), token: token, life: newLife(ttl, secret.Renewable, s.window)}
	}
	return s.documents(fieldsOf(secret))
}

// fetch puts in the "data" that the engine KV 2 wants, as Vault's command line does.
func (s *secretStore) fetch(ctx context.Context, token string) (*api.Secret, error) {
	mount, mountErr := s.read(ctx, token, "sys/internal/ui/mounts/"+s.path, nil)
	if mountErr != nil && !isBarred(mountErr) { // else the path is tried as it is
		return nil, fmt.Errorf("look up its engine: %w", mountErr)
	}
	options, _ := fieldsOf(mount)["options"].(map[string]any)
	engine, _ := fieldsOf(mount)["path"].(string)
	path, versioned := s.path, options["version"] == "2"
	if rest, ok := strings.CutPrefix(path, engine); ok && versioned && !strings.HasPrefix(rest, "data/") {
		path = engine + "data/" + rest
	}
	secret, err := s.read(ctx, token, path, nil)
	if secret != nil && versioned && secret.Data["data"] == nil && secret.Data["metadata"] == nil && secret.LeaseID == "" {
		return nil, errUnreadable
	}
	if err == nil && secret == nil && mountErr != nil && !strings.Contains(path, "/data/") { // it may be under data/
		return nil, fmt.Errorf("look up its engine: %w", mountErr)
	}
	return secret, err
}

func (s *secretStore) documents(fields map[string]any) ([]fxconf.Document, error) {
	switch {
	case len(fields) == 0:
		return s.document(s.path, fields, "vault has no secret at "+s.path+", so this store is empty")
	case s.key == "":
		return s.document(s.path, fields, "")
	}
	switch content := fields[s.key].(type) {
	case nil:
		return nil, fmt.Errorf("the secret %s has no field %q: %w", s.path, s.key, fs.ErrNotExist)
	case string: // a file, in the store's format
		return []fxconf.Document{{Name: "vault:" + s.path + "#" + s.key, Data: []byte(content), Secret: true, Warning: s.warning}}, nil
	default:
		return s.document(s.path, content, "")
	}
}

// keepLease renews the lease if it is due, and notes if it must be replaced.
func (s *secretStore) keepLease(ctx context.Context) {
	l := s.lease
	if !s.session.holds(l.token) {
		l.needsReplacing = true
	}
	if !l.isDue() {
		return
	}
	l.extend(func() (time.Duration, error) {
		answer, err := s.write(ctx, l.token.text, "sys/leases/renew", map[string]any{"lease_id": l.id, "increment": int(l.fullTTL.Seconds())})
		if err != nil {
			return 0, err
		}
		return time.Duration(answer.LeaseDuration) * time.Second, nil
	})
}

// Renew keeps the token and the lease alive.
func (s *secretStore) Renew(ctx context.Context, warn func(error)) {
	for contexts.Sleep(ctx, tick) {
		s.session.maintain(ctx, warn)
		s.maintainLease(ctx, warn)
	}
}

func (s *secretStore) maintainLease(ctx context.Context, warn func(error)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.lease
	if l == nil {
		return
	}
	s.keepLease(ctx)
	problem := l.failure
	if l.needsReplacing && !s.watched.Load() {
		problem = errors.New("it is near its end, and the store is cached or not watched; reload or restart to get another")
	}
	switch {
	case problem == nil:
		l.warned = ""
	case ctx.Err() == nil && problem.Error() != l.warned:
		l.warned = problem.Error()
		warn(s.describe("renew the lease of "+s.path, problem))
	}
}

// Watch also has a lease replaced as soon as it cannot be renewed, and tries again while that fails.
func (s *secretStore) Watch(ctx context.Context, changed func()) error {
	const longestPause = 5 * time.Second
	s.watched.Store(true)
	var refreshing sync.WaitGroup
	defer refreshing.Wait()
	refreshing.Go(func() { _ = s.store.Watch(ctx, changed) }) // it has no error
	for pause := tick; contexts.Sleep(ctx, pause); {
		if !s.leaseNeedsReplacing() {
			pause = tick
			continue
		}
		changed()
		pause = min(2*pause, longestPause)
	}
	return nil
}

func (s *secretStore) leaseNeedsReplacing() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lease != nil && s.lease.needsReplacing
}
