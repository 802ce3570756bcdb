package vault

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/hashicorp/vault/api"

	"github.com/fxkit/fxkit/internal/leaf/contexts"
	"github.com/fxkit/fxkit/internal/shared/httpclient"
)

// client makes single requests, and tells what their answers mean.
type client struct {
	api     *api.Client
	address string
	timeout time.Duration
}

func newClient(s server, address *url.URL, variables httpclient.Variables) (*client, error) {
	transport, err := s.Reach(address, variables, "VAULT")
	if err != nil {
		return nil, err
	}
	c := &client{address: address.String(), timeout: s.Timeout}
	c.api, err = api.NewClient(&api.Config{Address: httpclient.Base(address), HttpClient: transport})
	if err != nil {
		return nil, err
	}
	c.api.ClearToken() // the library has taken these from the process's variables
	c.api.ClearNamespace()
	if s.Namespace != "" {
		c.api.SetNamespace(s.Namespace)
	}
	return c, nil
}

// refusal is an answer that is not the one asked for. Its text is Vault's own words, and never another body.
type refusal struct {
	status int
	words  []string
}

func (r refusal) Error() string {
	words := strings.Join(strings.Fields(strings.Join(r.words, "; ")), " ")
	return strings.TrimSuffix(fmt.Sprintf("status %d: %s", r.status, words), ": ")
}

func statusOf(err error) int {
	r, _ := errors.AsType[refusal](err)
	return r.status
}

// isBusy reports whether Vault has answered that it cannot serve for the moment: a quota, a standby that lags, a seal.
func isBusy(err error) bool {
	status := statusOf(err)
	return status == http.StatusTooManyRequests || status == http.StatusPreconditionFailed || status >= 500
}

// isFinal reports whether Vault has refused the request as such, so that to ask again is of no use.
func isFinal(err error) bool {
	status := statusOf(err)
	return status == http.StatusBadRequest || status == http.StatusForbidden
}

// isBarred reports whether a path of Vault's own is closed to us. A policy or a proxy may allow only the secrets' paths.
func isBarred(err error) bool {
	status := statusOf(err)
	return status == http.StatusForbidden || status == http.StatusNotFound || errors.Is(err, errUnreadable)
}

var errUnreadable = errors.New("the answer cannot be read; check host, port and ssl")

func (c *client) describe(what string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("vault at %s: %s: %w", c.address, what, err)
}

// plain turns the library's error, which quotes the URL and the body, into one that can be shown.
func plain(err error) error {
	if answer, ok := errors.AsType[*api.ResponseError](err); ok {
		if answer.RawError {
			return refusal{status: answer.StatusCode}
		}
		return refusal{answer.StatusCode, answer.Errors}
	}
	if quoting, ok := errors.AsType[*url.Error](err); ok {
		return httpclient.Unreachable(quoting.Err)
	}
	if err == nil || errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled) {
		return err
	}
	return errUnreadable
}

func (c *client) as(token string) *api.Logical {
	return c.api.WithRequestCallbacks(func(r *api.Request) { r.ClientToken = token }).Logical()
}

// persist repeats a request while Vault is busy, and the timeout leaves room.
func (c *client) persist(ctx context.Context, request func(context.Context) (*api.Secret, error)) (*api.Secret, error) {
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	deadline, _ := ctx.Deadline()
	for pause := tick; ; pause = min(2*pause, time.Second) {
		secret, err := request(ctx)
		if !isBusy(err) || time.Until(deadline) < 2*pause || !contexts.Sleep(ctx, pause) {
			return secret, err
		}
	}
}

// write makes one attempt.
func (c *client) write(ctx context.Context, token, path string, body map[string]any) (*api.Secret, error) {
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	secret, err := c.as(token).WriteWithContext(ctx, path, body)
	if err == nil && secret == nil {
		return nil, errUnreadable
	}
	return secret, plain(err)
}

// read returns a secret that has data, or nil if Vault itself says that there is none.
func (c *client) read(ctx context.Context, token, path string, query url.Values) (*api.Secret, error) {
	return c.persist(ctx, func(ctx context.Context) (*api.Secret, error) {
		res, err := c.as(token).ReadRawWithDataWithContext(ctx, path, query)
		if res == nil {
			return nil, plain(err)
		}
		defer func() { _ = res.Body.Close() }()
		switch {
		case res.StatusCode == http.StatusNotFound:
			return nil, checkNothing(res)
		case err != nil:
			return nil, plain(err)
		case res.StatusCode != http.StatusOK:
			return nil, refusal{status: res.StatusCode}
		}
		// Not api.ParseSecret, which takes any JSON object for a secret's data.
		var secret api.Secret
		decoder := json.NewDecoder(res.Body)
		decoder.UseNumber()
		if decoder.Decode(&secret) != nil || len(secret.Data) == 0 {
			return nil, errUnreadable
		}
		return &secret, nil
	})
}

// checkNothing returns nil for a 404 that means "no secret": it has an empty list of errors, or the metadata of a
// deleted version. A proxy answers 404 too, as does Vault for an engine that is not mounted or a path that KV 2 lacks.
func checkNothing(res *api.Response) error {
	var body struct {
		Errors, Warnings []string
		Data             struct{ Metadata map[string]any }
	}
	if json.NewDecoder(res.Body).Decode(&body) != nil {
		return refusal{http.StatusNotFound, []string{"the answer is not Vault's own; check the address, and any proxy on the way"}}
	}
	if len(body.Errors) == 0 && (len(body.Data.Metadata) > 0 || body.Errors != nil && len(body.Warnings) == 0) {
		return nil
	}
	return refusal{http.StatusNotFound, append(body.Errors, body.Warnings...)}
}

// fieldsOf takes a secret out of the wrapping of the engine KV 2. It accepts nil.
func fieldsOf(secret *api.Secret) map[string]any {
	if secret == nil {
		return map[string]any{}
	}
	metadata, _ := secret.Data["metadata"].(map[string]any)
	inner, wrapped := secret.Data["data"]
	if !wrapped || metadata["version"] == nil {
		return secret.Data
	}
	if fields, ok := inner.(map[string]any); ok {
		return fields
	}
	return map[string]any{}
}
