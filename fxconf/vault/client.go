package vault

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/vault/api"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/httpclient"
)

// server says where Vault is, and how to log in.
type server struct {
	Host      string        `json:"host" default:"localhost"`
	Port      uint16        `json:"port" default:"8200"`
	SSL       bool          `json:"ssl"`
	Namespace string        `json:"namespace"`
	Timeout   time.Duration `json:"timeout" default:"5s" validate:"gt=0"`
	httpclient.Options

	Token       fxconf.Secret `json:"token"`
	Backend     string        `json:"auth-backend" default:"token" validate:"oneof=token approle userpass cert certs"`
	BackendPath string        `json:"auth-path"`
	AppRole     struct {
		RoleID   fxconf.Secret `json:"role-id"`
		SecretID fxconf.Secret `json:"secret-id"`
	} `json:"approle"`
	User struct {
		Name     string        `json:"username"`
		Password fxconf.Secret `json:"password"`
	} `json:"user-credentials"`
	TokenRequest map[string]any `json:"token-request"`

	LeaseDuration int           `json:"lease-duration" validate:"gte=0"`
	RenewWindow   time.Duration `json:"renew-window" default:"1m" validate:"gte=0"`
	Refresh       time.Duration `json:"refresh" default:"1m" validate:"gt=0"`
}

// client keeps a token alive.
type client struct {
	server
	api     *api.Client
	warning string

	mu sync.Mutex // held for a request and the login before it
	// renewAt is zero for a token that needs no renewal.
	renewAt   time.Time
	renewable bool
	ttl       time.Duration // as it was first given
	leased    lease
}

// lease is a dynamic secret, of which each read would make another.
type lease struct {
	docs  []fxconf.Document
	until time.Time
}

func (s server) open() (*client, error) {
	c := &client{server: s}
	transport, err := s.Occasional()
	if err != nil {
		return nil, err
	}
	scheme := map[bool]string{false: "http://", true: "https://"}[s.SSL]
	if c.api, err = api.NewClient(&api.Config{Address: scheme + net.JoinHostPort(s.Host, strconv.Itoa(int(s.Port))), HttpClient: transport}); err != nil {
		return nil, err
	}
	if c.api.ClearToken(); s.Namespace != "" {
		c.api.SetNamespace(s.Namespace)
	}
	if path, _ := s.login(); path == "" && s.Token.Reveal() == "" {
		return nil, errors.New(`there are no credentials; set "token", or "auth-backend" and its keys`)
	}
	return c, nil
}

// login returns the request that gives a token. Its path is empty if the configuration has the token itself.
func (s server) login() (path string, body map[string]any) {
	mount := "auth/" + strings.Trim(cmp.Or(s.BackendPath, strings.Replace(s.Backend, "certs", "cert", 1)), "/")
	switch {
	case s.Token.Reveal() != "":
	case s.Backend == "approle":
		return mount + "/login", map[string]any{"role_id": s.AppRole.RoleID.Reveal(), "secret_id": s.AppRole.SecretID.Reveal()}
	case s.Backend == "userpass":
		return mount + "/login/" + s.User.Name, map[string]any{"password": s.User.Password.Reveal()}
	case s.Backend != "token":
		return mount + "/login", nil
	case s.TokenRequest != nil:
		body = maps.Clone(s.TokenRequest)
		delete(body, "token")
		return "auth/token/create", body
	}
	return "", nil
}

func statusOf(err error) int {
	if refusal, ok := errors.AsType[*api.ResponseError](err); ok {
		return refusal.StatusCode
	}
	return 0
}

// describe keeps what Vault says of a refusal, but never a body that is not Vault's own list of errors.
func (c *client) describe(what string, err error) error {
	if err == nil {
		return nil
	}
	if refusal, ok := errors.AsType[*api.ResponseError](err); ok {
		words := strings.Fields(strings.Join(refusal.Errors, "; "))
		if refusal.RawError {
			words = nil
		}
		err = errors.New(strings.TrimSuffix(fmt.Sprintf("status %d: %s", refusal.StatusCode, strings.Join(words, " ")), ": "))
	} else if quoting, ok := errors.AsType[*url.Error](err); ok {
		err = quoting.Err
	} else if !errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, context.Canceled) {
		err = errors.New("the answer cannot be read; check host, port and ssl")
	}
	return fmt.Errorf("vault at %s: %s: %w", c.api.Address(), what, err)
}

// do makes requests with a live token. If Vault refuses one that came from a login, it logs in again.
func (c *client) do(ctx context.Context, what string, requests func(context.Context) error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, c.Timeout)
	defer cancel()
	for {
		fresh, err := c.authenticate(ctx)
		if err != nil {
			return c.describe("log in", err)
		}
		err = requests(ctx)
		if path, _ := c.login(); fresh || path == "" || statusOf(err) != http.StatusForbidden {
			return c.describe(what, err)
		}
		c.api.ClearToken()
	}
}

func (c *client) authenticate(ctx context.Context) (fresh bool, _ error) {
	path, body := c.login()
	if c.api.Token() != "" {
		if c.renewAt.IsZero() || time.Now().Before(c.renewAt) {
			return false, nil
		}
		if renewed, err := c.renew(ctx); renewed || err != nil || path == "" {
			return false, err
		}
	}
	c.api.ClearToken()
	if path == "" {
		return true, c.adopt(ctx)
	}
	parent, _ := c.TokenRequest["token"].(string)
	c.api.SetToken(parent)
	answer, err := c.api.Logical().WriteWithContext(ctx, path, body)
	if c.api.ClearToken(); err != nil || answer == nil || answer.Auth == nil {
		return false, cmp.Or(err, errors.ErrUnsupported)
	}
	c.api.SetToken(answer.Auth.ClientToken)
	c.ttl, c.leased.until = c.schedule(answer), time.Time{} // a lease ends with the token that took it
	return true, nil
}

// adopt asks how long the configured token lives. One that may not ask is taken to need no renewal.
func (c *client) adopt(ctx context.Context) error {
	c.api.SetToken(c.Token.Reveal())
	about, err := c.api.Auth().Token().LookupSelfWithContext(ctx)
	if err != nil && statusOf(err) != http.StatusForbidden {
		c.api.ClearToken()
		return err
	}
	c.schedule(about)
	return nil
}

// renew reports whether the token is good for a while more. Near its maximum age it is not.
func (c *client) renew(ctx context.Context) (bool, error) {
	if !c.renewable {
		c.renewAt = time.Time{}
		return false, nil
	}
	answer, err := c.api.Auth().Token().RenewSelfWithContext(ctx, c.LeaseDuration)
	if status := statusOf(err); status >= 400 && status < 500 {
		c.renewAt = time.Time{}
		return false, nil
	} else if err != nil {
		return false, err
	}
	return c.schedule(answer) > min(c.ttl/3, c.RenewWindow), nil
}

func (c *client) schedule(token *api.Secret) (ttl time.Duration) {
	ttl, _ = token.TokenTTL() // 0 if it is not told
	c.renewable, _ = token.TokenIsRenewable()
	if c.renewAt = (time.Time{}); ttl > 0 {
		c.renewAt = time.Now().Add(ttl - min(c.RenewWindow, ttl/2))
	}
	return ttl
}

// Watch has the secrets read again at intervals, since Vault tells of no change, and renews the token in between.
func (c *client) Watch(ctx context.Context, changed func()) error {
	for refresh := time.Tick(c.Refresh); ; {
		c.mu.Lock()
		renewAt, expiring := c.renewAt, c.leased.docs != nil && time.Now().After(c.leased.until)
		if expiring {
			c.leased = lease{}
		}
		if c.mu.Unlock(); expiring {
			changed()
		}
		// It looks often, since a Read may bring a token of a shorter life.
		select {
		case <-ctx.Done():
			return nil
		case <-refresh:
			changed()
		case now := <-time.After(time.Second / 2):
			if renewAt.IsZero() || now.Before(renewAt) {
				continue
			}
			if err := c.do(ctx, "", func(context.Context) error { return nil }); err != nil {
				return err
			}
		}
	}
}
