package redis

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	client "github.com/redis/go-redis/v9"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver/session"
	"github.com/fxkit/fxkit/internal/shared/tlsconf"
)

type config struct {
	URL      string        `json:"url" validate:"required"`
	Password fxconf.Secret `json:"password"`
	Prefix   string        `json:"prefix" default:"fxkit:session:"`
	Timeout  time.Duration `json:"timeout" default:"2s" validate:"gt=0"`
	tlsconf.Options

	// With Sentinel or Cluster, URL names one sentinel or node, and Addresses more of them.
	Sentinel *struct {
		Master   string        `json:"master" validate:"required"`
		Username string        `json:"username"`
		Password fxconf.Secret `json:"password"`
	} `json:"sentinel"`
	Cluster   bool     `json:"cluster"`
	Addresses []string `json:"addresses" validate:"dive,hostname_port|tcp_addr"`
}

func (c config) Validate() error {
	options, err := client.ParseURL(c.URL)
	switch {
	case err != nil: // it may quote the password
		return errors.New("url must be like redis://host:6379/0, or rediss:// for TLS")
	case options.TLSConfig == nil && (c.HasKeys() || c.HasTrust()):
		return errors.New("certificates are configured, but url does not start with rediss://")
	case c.Cluster && c.Sentinel != nil:
		return errors.New("set either sentinel or cluster, not both")
	case c.Cluster && options.DB != 0:
		return errors.New("a cluster has only database 0; take the number out of url")
	case len(c.Addresses) > 0 && !c.Cluster && c.Sentinel == nil:
		return errors.New("addresses are those of sentinels or of a cluster's nodes; set sentinel.master, or cluster")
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

func (c config) options() (*client.Options, error) {
	options, _ := client.ParseURL(c.URL) // it has been validated
	options.Password = cmp.Or(c.Password.Reveal(), options.Password)
	options.ContextTimeoutEnabled = true
	// One retry, for a connection that has gone stale; more would only delay the 503.
	options.MaxRetries, options.DialerRetries = 1, 1
	options.DialTimeout = c.Timeout
	options.ReadTimeout = c.Timeout
	options.WriteTimeout = c.Timeout
	// A primary that has been replaced may not know it, and only a new connection follows the name.
	options.ConnMaxLifetime = cmp.Or(options.ConnMaxLifetime, time.Minute)
	if options.TLSConfig == nil {
		return options, nil
	}
	secure, err := c.Client()
	if c.Sentinel == nil && !c.Cluster { // else each node has a name of its own
		secure.ServerName = options.TLSConfig.ServerName
	}
	options.TLSConfig = secure
	return options, err
}

func (c config) connect(one *client.Options) client.UniversalClient {
	if c.Sentinel == nil && !c.Cluster {
		return client.NewClient(one)
	}
	many := &client.UniversalOptions{
		Addrs: append([]string{one.Addr}, c.Addresses...), IsClusterMode: c.Cluster,
		Username: one.Username, Password: one.Password, DB: one.DB, TLSConfig: one.TLSConfig, ClientName: one.ClientName, Protocol: one.Protocol,
		ContextTimeoutEnabled: true, MaxRetries: one.MaxRetries, DialerRetries: one.DialerRetries, PoolSize: one.PoolSize, ConnMaxLifetime: one.ConnMaxLifetime,
		DialTimeout: c.Timeout, ReadTimeout: c.Timeout, WriteTimeout: c.Timeout,
	}
	if s := c.Sentinel; s != nil {
		many.MasterName = s.Master
		many.SentinelUsername = s.Username
		many.SentinelPassword = s.Password.Reveal()
	}
	if c.Cluster {
		cluster := many.Cluster()
		cluster.ClusterStateReloadInterval = 5 * time.Second // a primary that has gone silent causes no reload
		return client.NewClusterClient(cluster)
	}
	return client.NewUniversalClient(many)
}

func (c *component) Start(ctx context.Context) error {
	options, err := c.config.options()
	if err != nil {
		return err
	}
	c.client = c.config.connect(options)
	if err := c.Delete(ctx, probeID); err != nil { // a write, since a replica answers a ping too
		where := strings.Join(append([]string{options.Addr}, c.config.Addresses...), ", ")
		return errors.Join(fmt.Errorf("no answer from Redis at %s: %w", where, err), c.client.Close())
	}
	return nil
}

// probeID is no session's, since a cookie cannot hold it.
const probeID = "ready;"

// CheckReady writes as a sign-in does, which Redis refuses when it is full or may not run scripts.
func (c *component) CheckReady(ctx context.Context) error {
	if err := c.Create(ctx, probeID, nil, time.Millisecond); err != nil {
		return err
	}
	cluster, sharded := c.client.(*client.ClusterClient)
	if !sharded {
		return nil
	}
	return cluster.ForEachMaster(ctx, func(ctx context.Context, shard *client.Client) error { return shard.Ping(ctx).Err() })
}

func (c *component) Stop(context.Context) error { return c.client.Close() }
