// Package redis keeps sessions in Redis, so that several processes share them.
//
// Give [Definitions] to fxregistry.Module, and deploy the store beside fxkit.Session:
//
//	"registry:components": {"sessions": {"main": "fxkit.RedisSessions"}},
//	"sessions": {"url": "redis://127.0.0.1:6379/0"}
//
// A session is a hash at the prefix and its id, which expires when it is idle. The field
// "v" holds the version of this format, 1, and each field "d:KEY" a value in JSON.
package redis

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	client "github.com/redis/go-redis/v9"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver/session"
	"github.com/fxkit/fxkit/internal/tlsconf"
)

const versionField, version, valuePrefix = "v", "1", "d:"

// Store is a session.Store in Redis.
type Store struct {
	client client.UniversalClient
	prefix string
}

// New returns a store on a client that the caller opens and closes, such as one for Sentinel or a cluster.
func New(c client.UniversalClient, keyPrefix string) *Store { return &Store{c, keyPrefix} }

// Create implements session.Store.
func (s *Store) Create(ctx context.Context, id string, values map[string]string, idle time.Duration) error {
	fields := map[string]string{versionField: version}
	for key, value := range values {
		fields[valuePrefix+key] = value
	}
	_, err := s.client.TxPipelined(ctx, func(tx client.Pipeliner) error {
		tx.HSet(ctx, s.prefix+id, fields)
		tx.PExpire(ctx, s.prefix+id, idle)
		return nil
	})
	return err
}

// Load implements session.Store.
func (s *Store) Load(ctx context.Context, id string, idle time.Duration) (map[string]string, error) {
	tx := s.client.TxPipeline()
	fields := tx.HGetAll(ctx, s.prefix+id)
	tx.PExpire(ctx, s.prefix+id, idle)
	switch _, err := tx.Exec(ctx); {
	case err != nil:
		return nil, err
	case len(fields.Val()) == 0:
		return nil, session.ErrNotFound
	case fields.Val()[versionField] != version:
		return nil, fmt.Errorf("the session is of version %q, and this release reads %s; upgrade it", fields.Val()[versionField], version)
	}
	values := map[string]string{}
	for field, value := range fields.Val() {
		if key, ok := strings.CutPrefix(field, valuePrefix); ok {
			values[key] = value
		}
	}
	return values, nil
}

// A plain HSET would bring a session back, without an expiry.
const setIfThere = `
if redis.call('EXISTS', KEYS[1]) == 0 then return 0 end
if ARGV[2] == '' then redis.call('HDEL', KEYS[1], ARGV[1]) else redis.call('HSET', KEYS[1], ARGV[1], ARGV[2]) end
return 1`

// Set implements session.Store.
func (s *Store) Set(ctx context.Context, id, key, value string) error {
	there, err := s.client.Eval(ctx, setIfThere, []string{s.prefix + id}, valuePrefix+key, value).Bool()
	if err == nil && !there {
		return session.ErrNotFound
	}
	return err
}

// Delete implements session.Store.
func (s *Store) Delete(ctx context.Context, id string) error {
	return s.client.Del(ctx, s.prefix+id).Err()
}

type config struct {
	URL      string        `json:"url" validate:"required"`
	Password fxconf.Secret `json:"password"`
	Prefix   string        `json:"prefix" default:"fxkit:session:"`
	Timeout  time.Duration `json:"timeout" default:"2s" validate:"gt=0"`
	tlsconf.Options
}

func (c config) Validate() error {
	options, err := client.ParseURL(c.URL)
	if err != nil { // it may quote the password
		return errors.New("url must be like redis://host:6379/0, or rediss:// for TLS")
	}
	if options.TLSConfig == nil && (c.HasKeys() || c.HasTrust()) {
		return errors.New("certificates are configured, but url does not start with rediss://")
	}
	return nil
}

// component is a store that owns its client.
type component struct {
	Store
	config config
}

// Definitions returns fxkit.RedisSessions, a session.Store that fxkit.Session then uses.
func Definitions() fxregistry.Definition {
	return fxregistry.Define("fxkit.RedisSessions", func(c config) *component { return &component{Store{prefix: c.Prefix}, c} },
		fxregistry.Config[config](), fxregistry.As[session.Store]())
}

func (c *component) Start(ctx context.Context) error {
	options, _ := client.ParseURL(c.config.URL) // it has been validated
	if password := c.config.Password.Reveal(); password != "" {
		options.Password = password
	}
	// One retry, for a connection that has gone stale; more would only delay the 503.
	options.ContextTimeoutEnabled, options.MaxRetries, options.DialerRetries = true, 1, 1
	options.DialTimeout, options.ReadTimeout, options.WriteTimeout = c.config.Timeout, c.config.Timeout, c.config.Timeout
	if options.TLSConfig != nil {
		secure, err := c.config.Client()
		if err != nil {
			return err
		}
		secure.ServerName, options.TLSConfig = options.TLSConfig.ServerName, secure
	}
	c.client = client.NewClient(options)
	if err := c.CheckReady(ctx); err != nil {
		return errors.Join(fmt.Errorf("no answer from Redis at %s: %w", options.Addr, err), c.client.Close())
	}
	return nil
}

func (c *component) CheckReady(ctx context.Context) error { return c.client.Ping(ctx).Err() }

func (c *component) Stop(context.Context) error { return c.client.Close() }
