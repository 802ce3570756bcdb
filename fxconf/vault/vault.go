// Package vault reads secrets from HashiCorp Vault into the configuration.
//
//	app.Main(compose, app.Config(vault.Stores()))
//
// The meta configuration can then have stores of the types vault and vault-keycerts, and
// their -ext forms. All that they give is masked. docs/consul.md lists their keys.
package vault

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"strings"
	"time"

	"github.com/hashicorp/vault/api"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/httpclient"
)

// Stores adds the store types vault and vault-keycerts.
func Stores() fxconf.Option {
	return fxconf.Options(fxconf.StoreType("vault", openSecret), fxconf.StoreType("vault-keycerts", openKeyCerts))
}

func (c *client) document(name string, content any) ([]fxconf.Document, error) {
	data, err := json.Marshal(content)
	return []fxconf.Document{{Name: "vault:" + name, Format: "json", Data: data, Secret: true, Warning: c.warning}}, err
}

// fieldsOf takes a secret out of the wrapping of the engine KV 2. One that is missing or deleted has none.
func fieldsOf(secret *api.Secret) map[string]any {
	if secret == nil || secret.Data == nil {
		return map[string]any{}
	}
	metadata, _ := secret.Data["metadata"].(map[string]any)
	if inner, wrapped := secret.Data["data"]; wrapped && metadata["version"] != nil {
		fields, _ := inner.(map[string]any)
		return fieldsOf(&api.Secret{Data: fields})
	}
	return secret.Data
}

type secretStore struct {
	*client
	path, key string
}

func openSecret(at fxconf.Value) (fxconf.Store, error) {
	var config struct {
		server
		Path string `json:"path" validate:"required"`
		Key  string `json:"key"`
	}
	warning, err := httpclient.Decode(at, &config)
	if err != nil {
		return nil, err
	}
	c, err := config.open()
	if err == nil {
		c.warning = warning
	}
	return &secretStore{client: c, path: strings.Trim(config.Path, "/"), key: config.Key}, err
}

func (s *secretStore) Read(ctx context.Context) ([]fxconf.Document, error) {
	s.mu.Lock()
	kept := s.leased
	s.mu.Unlock()
	if time.Now().Before(kept.until) {
		return kept.docs, nil
	}
	var secret *api.Secret
	if err := s.do(ctx, "read "+s.path, func(ctx context.Context) (err error) {
		secret, err = s.api.Logical().ReadWithContext(ctx, s.dataPath(ctx))
		return err
	}); err != nil {
		return nil, err
	}
	docs, err := s.documents(fieldsOf(secret))
	if secret != nil && secret.LeaseID != "" && err == nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.leased = lease{docs, time.Now().Add(time.Duration(secret.LeaseDuration) * time.Second / 2)}
	} else if err == nil && len(fieldsOf(secret)) == 0 {
		docs[0].Warning = "vault has no secret at " + s.path + ", so this store is empty"
	}
	return docs, err
}

// dataPath puts in the "data" that the engine KV 2 wants, as Vault's command line does.
func (s *secretStore) dataPath(ctx context.Context) string {
	mount, _ := s.api.Logical().ReadWithContext(ctx, "sys/internal/ui/mounts/"+s.path) // if it cannot be asked, the path is taken as it is
	options, _ := fieldsOf(mount)["options"].(map[string]any)
	engine, _ := fieldsOf(mount)["path"].(string)
	if rest, ok := strings.CutPrefix(s.path, engine); ok && options["version"] == "2" && !strings.HasPrefix(rest, "data/") {
		return engine + "data/" + rest
	}
	return s.path
}

func (s *secretStore) documents(fields map[string]any) ([]fxconf.Document, error) {
	if s.key == "" || len(fields) == 0 {
		return s.document(s.path, fields)
	}
	switch content := fields[s.key].(type) {
	case nil:
		return nil, fmt.Errorf("the secret %s has no field %q: %w", s.path, s.key, fs.ErrNotExist)
	case string: // a file, in the store's format
		return []fxconf.Document{{Name: "vault:" + s.path + "#" + s.key, Data: []byte(content), Secret: true, Warning: s.warning}}, nil
	default:
		return s.document(s.path, content)
	}
}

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

type keyCertsStore struct {
	*client
	config keyCertsConfig
}

func openKeyCerts(at fxconf.Value) (fxconf.Store, error) {
	var config keyCertsConfig
	warning, err := httpclient.Decode(at, &config)
	if err == nil && config.HTTP.Exists() {
		var nested struct {
			httpclient.Options
			SSL bool `json:"ssl"`
		}
		warning, err = httpclient.Decode(config.HTTP, &nested)
		config.Options, config.SSL = nested.Options, config.SSL || nested.SSL
	}
	if err != nil {
		return nil, err
	}
	if config.VaultToken.Reveal() != "" {
		config.Token = config.VaultToken
	}
	c, err := config.open()
	if err == nil {
		c.warning = warning
	}
	return &keyCertsStore{c, config}, err
}

func (s *keyCertsStore) Read(ctx context.Context) ([]fxconf.Document, error) {
	engine, folder := strings.TrimPrefix(strings.Trim(s.config.EnginePath, "/"), "v1/"), s.config.KeyCertPath
	var (
		listed               []any
		keys, certs, skipped []string
	)
	if err := s.do(ctx, "read "+path.Join(engine, folder), func(ctx context.Context) error {
		listing, err := s.api.Logical().ListWithContext(ctx, path.Join(engine, "metadata", folder))
		listed, _ = fieldsOf(listing)["keys"].([]any)
		keys, certs, skipped = []string{}, []string{}, nil
		for _, name := range listed {
			secret, err := s.api.Logical().ReadWithContext(ctx, path.Join(engine, "data", folder, fmt.Sprint(name)))
			if err != nil && statusOf(err) != http.StatusForbidden {
				return err
			}
			key, _ := fieldsOf(secret)["key"].(string)
			cert, _ := fieldsOf(secret)["cert"].(string)
			if key == "" && s.config.Output.Keys != "" || cert == "" && s.config.Output.Certs != "" { // both go, so that the lists stay in step
				skipped = append(skipped, fmt.Sprint(name))
			} else {
				keys, certs = append(keys, key), append(certs, cert)
			}
		}
		return err
	}); err != nil {
		return nil, err
	}
	name, content := path.Join(engine, folder), map[string]any{s.config.Output.Keys: keys, s.config.Output.Certs: certs}
	if delete(content, ""); listed == nil {
		if content = s.config.Fallback; content == nil {
			return nil, fmt.Errorf(`vault has nothing below %s; mend "keyCertPath", or set a "fallback": %w`, name, fs.ErrNotExist)
		}
	}
	docs, err := s.document(name, content)
	if len(skipped) > 0 {
		docs[0].Warning = cmp.Or(docs[0].Warning, fmt.Sprintf("these secrets cannot be read, or lack a key or a cert, and are skipped: %v", skipped))
	}
	return docs, err
}
