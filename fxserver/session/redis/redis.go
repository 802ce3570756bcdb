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
	"fmt"
	"strings"
	"time"

	client "github.com/redis/go-redis/v9"

	"github.com/fxkit/fxkit/fxserver/session"
)

const versionField, version, valuePrefix = "v", "1", "d:"

// Store is a session.Store in Redis.
type Store struct {
	client client.UniversalClient
	prefix string
}

// New returns a store on a client that the caller opens and closes.
func New(c client.UniversalClient, keyPrefix string) *Store { return &Store{c, keyPrefix} }

// Each change is one script. In a MULTI, a replica's READONLY becomes EXECABORT, and the client
// would then keep its connection to a primary that has stepped down.
const (
	create = `
for i = 2, #ARGV, 2 do redis.call('HSET', KEYS[1], ARGV[i], ARGV[i + 1]) end
return redis.call('PEXPIRE', KEYS[1], ARGV[1])`
	load = `
redis.call('PEXPIRE', KEYS[1], ARGV[1])
return redis.call('HGETALL', KEYS[1])`
)

// write repeats a command that a replica has refused. The client closes the connection
// each time, so once it has been through the idle ones it makes a new one, to the new primary.
func write[C client.Cmder](s *Store, command func() C) C {
	cmd := command()
	for idle := s.client.PoolStats().IdleConns + 1; idle > 0 && isReadOnly(cmd.Err()); idle-- {
		cmd = command()
	}
	return cmd
}

func isReadOnly(err error) bool { return err != nil && strings.Contains(err.Error(), "READONLY ") }

func (s *Store) run(ctx context.Context, script, id string, args ...any) *client.Cmd {
	return write(s, func() *client.Cmd { return s.client.Eval(ctx, script, []string{s.prefix + id}, args...) })
}

func milliseconds(d time.Duration) int64 { return max(d.Milliseconds(), 1) }

// Create implements session.Store.
func (s *Store) Create(ctx context.Context, id string, values map[string]string, idle time.Duration) error {
	args := []any{milliseconds(idle), versionField, version}
	for key, value := range values {
		args = append(args, valuePrefix+key, value)
	}
	return s.run(ctx, create, id, args...).Err()
}

// Load implements session.Store.
func (s *Store) Load(ctx context.Context, id string, idle time.Duration) (map[string]string, error) {
	pairs, err := s.run(ctx, load, id, milliseconds(idle)).StringSlice()
	fields := map[string]string{}
	for i := 1; i < len(pairs); i += 2 {
		fields[pairs[i-1]] = pairs[i]
	}
	switch {
	case err != nil:
		return nil, err
	case len(fields) == 0:
		return nil, session.ErrNotFound
	case fields[versionField] != version:
		return nil, fmt.Errorf("the session is of version %q, and this release reads %s; upgrade it", fields[versionField], version)
	}
	values := map[string]string{}
	for field, value := range fields {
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
	there, err := s.run(ctx, setIfThere, id, valuePrefix+key, value).Bool()
	if err == nil && !there {
		return session.ErrNotFound
	}
	return err
}

// Delete implements session.Store.
func (s *Store) Delete(ctx context.Context, id string) error {
	return write(s, func() *client.IntCmd { return s.client.Del(ctx, s.prefix+id) }).Err()
}
