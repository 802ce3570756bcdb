// Package vault reads secrets from HashiCorp Vault into the configuration.
//
//	app.Main(compose, app.Config(vault.Stores()))
//
// The meta configuration can then have stores of the types vault and vault-keycerts, and
// their -ext forms. All that they give is masked. docs/consul.md lists their keys.
package vault

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/leaf/contexts"
)

// Stores adds the store types vault and vault-keycerts.
func Stores() fxconf.Option {
	return forEachLoad(func() fxconf.Option {
		shared := sessions{}
		return fxconf.Options(fxconf.StoreType("vault", shared.openSecret), fxconf.StoreType("vault-keycerts", shared.openKeyCerts))
	})
}

// forEachLoad makes an option anew whenever it is applied, so that two configurations share no state.
func forEachLoad[Option ~func(Settings), Settings any](newOption func() Option) Option {
	return func(settings Settings) { newOption()(settings) }
}

// tick is how often tokens and leases are looked at. A timer for each would have to follow every Read that replaces one.
const tick = 100 * time.Millisecond

// store is what both types have.
type store struct {
	*client
	session *session
	refresh time.Duration
	// warning is about its configuration.
	warning string
}

func (s *store) warnings(more ...string) string {
	all := append([]string{s.warning}, more...)
	return strings.Join(slices.DeleteFunc(all, func(text string) bool { return text == "" }), "; ")
}

func (s *store) document(name string, content any, warning string) ([]fxconf.Document, error) {
	data, err := json.Marshal(content)
	return []fxconf.Document{{Name: "vault:" + name, Format: "json", Data: data, Secret: true, Warning: s.warnings(warning)}}, err
}

// Watch has the secrets read again at intervals, since Vault tells of no change.
func (s *store) Watch(ctx context.Context, changed func()) error {
	for contexts.Sleep(ctx, s.refresh) {
		changed()
	}
	return nil
}

// Renew keeps the token alive.
func (s *store) Renew(ctx context.Context, warn func(error)) {
	for contexts.Sleep(ctx, tick) {
		s.session.maintain(ctx, warn)
	}
}
