package vault

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"path"
	"strings"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/shared/httpclient"
)

type keyCertsConfig struct {
	server
	VaultToken  fxconf.Secret `json:"vaultToken"`
	EnginePath  string        `json:"enginePath" default:"/v1/secret"`
	KeyCertPath string        `json:"keyCertPath" validate:"required"`
	HTTP        fxconf.Value  `json:"http"`
	Output      struct {
		Keys  string `json:"keys" validate:"required_without=Certs"`
		Certs string `json:"certs"`
	} `json:"output"`
	Fallback map[string]any `json:"fallback"`
}

// keyCertsStore reads the secrets of a folder into two lists.
type keyCertsStore struct {
	*store
	config keyCertsConfig
	engine string
	// given holds the names of the secrets that the last good Read gave.
	given map[string]bool
}

// folder is what one Read finds.
type folder struct {
	exists               bool
	keys, certs, skipped []string
	given                map[string]bool
}

func (all sessions) openKeyCerts(at fxconf.Value) (fxconf.Store, error) {
	var config keyCertsConfig
	warning, err := httpclient.Decode(at, &config)
	if err == nil && config.HTTP.Exists() {
		var nested struct {
			httpclient.Options
			SSL *bool `json:"ssl"`
		}
		warning, err = httpclient.Decode(config.HTTP, &nested)
		config.Options = nested.Options
		if config.SSL == nil || !*config.SSL {
			config.SSL = cmp.Or(nested.SSL, config.SSL)
		}
	}
	if err != nil {
		return nil, err
	}
	if config.VaultToken.Reveal() != "" {
		config.Token = config.VaultToken
	}
	base, err := all.open(config.server, at.Variable, warning)
	return &keyCertsStore{store: base, config: config, engine: strings.TrimPrefix(strings.Trim(config.EnginePath, "/"), "v1/")}, err
}

func (s *keyCertsStore) Read(ctx context.Context) ([]fxconf.Document, error) {
	name := path.Join(s.engine, s.config.KeyCertPath)
	var found folder
	_, err := s.session.do(ctx, "read "+name, func(token string) (err error) {
		found, err = s.fetch(ctx, token)
		return err
	})
	if err != nil {
		return nil, err
	}
	s.given = found.given
	switch {
	case !found.exists && s.config.Fallback == nil:
		return nil, fmt.Errorf(`vault has nothing below %s; mend "keyCertPath", or set a "fallback": %w`, name, fs.ErrNotExist)
	case !found.exists:
		return s.document(name, s.config.Fallback, "")
	}
	content := map[string]any{s.config.Output.Keys: found.keys, s.config.Output.Certs: found.certs}
	delete(content, "")
	if len(found.skipped) == 0 {
		return s.document(name, content, "")
	}
	return s.document(name, content, fmt.Sprintf("these secrets cannot be read, or lack a key or a cert, and are skipped: %v", found.skipped))
}

func (s *keyCertsStore) fetch(ctx context.Context, token string) (folder, error) {
	listing, err := s.read(ctx, token, path.Join(s.engine, "metadata", s.config.KeyCertPath)+"/", url.Values{"list": {"true"}})
	if listing == nil {
		return folder{}, err
	}
	names, ok := listing.Data["keys"].([]any)
	if !ok {
		return folder{}, errUnreadable
	}
	found := folder{exists: true, keys: []string{}, certs: []string{}, given: map[string]bool{}}
	for _, listed := range names {
		name := fmt.Sprint(listed)
		secret, err := s.read(ctx, token, path.Join(s.engine, "data", s.config.KeyCertPath, name), nil)
		// A secret that the token could never read is skipped. A secret that it could read before must not drop out.
		if err != nil && (statusOf(err) != http.StatusForbidden || s.given[name]) {
			return folder{}, fmt.Errorf("%s: %w", name, err)
		}
		key, _ := fieldsOf(secret)["key"].(string)
		cert, _ := fieldsOf(secret)["cert"].(string)
		if key == "" && s.config.Output.Keys != "" || cert == "" && s.config.Output.Certs != "" { // both go, so that the lists stay in step
			found.skipped = append(found.skipped, name)
			continue
		}
		found.keys = append(found.keys, key)
		found.certs = append(found.certs, cert)
		found.given[name] = true
	}
	return found, nil
}
