package consul

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/hashicorp/consul/api"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/leaf/clusterapi"
	"github.com/fxkit/fxkit/internal/leaf/contexts"
	"github.com/fxkit/fxkit/internal/shared/consulapi"
)

type clusterConfig struct {
	Consul fxconf.Value `json:"consul"`
	Prefix string       `json:"prefix" default:"fxkit/cluster"`
	// TTL is how long a member outlasts its last renewal. Consul allows no less than 10 s, and may wait twice as long.
	TTL time.Duration `json:"ttl" default:"10s" validate:"min=10s,max=24h"`
	// LockDelay keeps a lost member's locks from others, so that it has the time to notice.
	LockDelay time.Duration `json:"lockDelay" default:"5s" validate:"min=1ms,max=1m"`
	// Checks are the ids of the node's health checks that end a member when they fail.
	Checks []string `json:"checks"`
}

// stored is the value of each of our keys: <prefix>/<cluster>/members/<session>, and .../locks/<name>.
type stored struct {
	Version int `json:"v"`
	clusterapi.Member
}

const formatVersion = 1

type backend struct {
	agent
	clusterConfig
}

func newBackend(config clusterConfig, in dependencies) (*backend, error) {
	a, err := newAgent(config.Consul, in)
	return &backend{a, config}, err
}

func (b *backend) Start(context.Context) error { return b.open() }

func (b *backend) Join(ctx context.Context, cluster string) (clusterapi.Session, error) {
	s := &session{backend: b, root: strings.Trim(b.Prefix, "/") + "/" + cluster + "/", queries: b.Blocking(), renewing: make(chan struct{})}
	began := time.Now()
	if err := b.Do(ctx, func(ctx context.Context) (err error) {
		s.id, _, err = b.Session().Create(&api.SessionEntry{
			Name: s.root, TTL: b.TTL.String(), LockDelay: b.LockDelay, Behavior: api.SessionBehaviorDelete, NodeChecks: append([]string{"serfHealth"}, b.Checks...),
		}, consulapi.Write(ctx))
		return err
	}); err != nil {
		return nil, err
	}
	s.ctx, s.end = context.WithCancelCause(context.Background())
	go s.renew(began) // Close waits for it
	return s, nil
}

type session struct {
	*backend
	id, root string
	queries  *consulapi.Blocking
	ctx      context.Context
	end      context.CancelCauseFunc
	renewing chan struct{}
}

func (s *session) ID() string               { return s.id }
func (s *session) Context() context.Context { return s.ctx }

// renew counts the TTL from when a renewal was sent, which is before Consul does.
func (s *session) renew(last time.Time) {
	defer close(s.renewing)
	expiry := time.AfterFunc(time.Until(last.Add(s.TTL)), func() { s.end(clusterapi.ErrLost) })
	defer expiry.Stop()
	for contexts.Sleep(s.ctx, s.TTL/5); s.ctx.Err() == nil; contexts.Sleep(s.ctx, s.TTL/5) {
		sent := time.Now()
		_ = s.Do(s.ctx, func(ctx context.Context) error { // the timer tells when failures have gone on too long
			entry, _, err := s.Session().Renew(s.id, consulapi.Write(ctx))
			if err == nil && entry == nil {
				s.end(clusterapi.ErrLost)
			} else if err == nil {
				expiry.Reset(time.Until(sent.Add(s.TTL)))
			}
			return err
		})
	}
}

// transact returns nil results if Consul refuses.
func (s *session) transact(ctx context.Context, ops ...*api.KVTxnOp) (results api.TxnResults, _ error) {
	var all api.TxnOps
	for _, op := range ops {
		op.Key, op.Session = s.root+op.Key, s.id
		all = append(all, &api.TxnOp{KV: op})
	}
	err := s.Do(ctx, func(ctx context.Context) error {
		ok, answer, _, err := s.Txn().Txn(all, consulapi.Query(ctx))
		if ok {
			results = answer.Results
		} else if err == nil && len(answer.Errors) > 0 && strings.Contains(answer.Errors[0].What, "Permission denied") {
			err = errors.New(answer.Errors[0].What)
		}
		return err
	})
	return results, err
}

func (s *session) lock(ctx context.Context, key string, member clusterapi.Member) (token uint64, _ error) {
	value, _ := json.Marshal(stored{formatVersion, member}) // it is only strings
	// Consul leaves the index alone if nothing changes, so each term of one session has flags of its own.
	results, err := s.transact(ctx, &api.KVTxnOp{Verb: api.KVLock, Key: key, Value: value, Flags: uint64(time.Now().UnixNano())})
	if len(results) == 0 {
		return 0, err
	}
	return results[0].KV.ModifyIndex, nil
}

func (s *session) Announce(ctx context.Context, member clusterapi.Member) error {
	token, err := s.lock(ctx, "members/"+s.id, member)
	if err == nil && token == 0 { // nobody else can hold this key
		s.end(clusterapi.ErrLost)
		return clusterapi.ErrLost
	}
	return err
}

func (s *session) Acquire(ctx context.Context, lock string) (uint64, error) {
	return s.lock(ctx, "locks/"+lock, clusterapi.Member{})
}

func (s *session) Release(ctx context.Context, lock string) error {
	_, err := s.transact(ctx, &api.KVTxnOp{Verb: api.KVCheckSession, Key: "locks/" + lock}, &api.KVTxnOp{Verb: api.KVDelete, Key: "locks/" + lock})
	return err
}

func (s *session) Next(ctx context.Context) (clusterapi.State, error) {
	state := clusterapi.State{Members: map[string]clusterapi.Member{}, Locks: map[string]string{}}
	err := s.queries.Next(ctx, func(q *api.QueryOptions) (*api.QueryMeta, error) {
		pairs, meta, err := s.KV().List(s.root, q)
		for _, pair := range pairs {
			var value stored
			switch kind, name, _ := strings.Cut(strings.TrimPrefix(pair.Key, s.root), "/"); {
			case pair.Session == "":
			case kind == "locks":
				state.Locks[name] = pair.Session
			case kind != "members":
			case json.Unmarshal(pair.Value, &value) != nil || value.Version != formatVersion:
				return nil, fmt.Errorf("%s is not of version %d; upgrade this application", pair.Key, formatVersion)
			default:
				state.Members[pair.Session] = value.Member
			}
		}
		if err == nil {
			state.Index = meta.LastIndex
		}
		return meta, err
	})
	return state, err
}

func (s *session) Close(ctx context.Context) error {
	s.end(clusterapi.ErrLost)
	<-s.renewing
	return s.Do(ctx, func(ctx context.Context) error {
		_, err := s.Session().Destroy(s.id, consulapi.Write(ctx))
		return err
	})
}
