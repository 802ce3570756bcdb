// Package consul reads configuration from Consul's key-value store, and follows it with blocking queries.
//
//	app.Main(compose, app.Config(consul.Stores()))
//
// The meta configuration can then have stores of the types consul, consul-json and
// consul-folder, and their -ext forms. docs/consul.md lists their keys.
package consul

import (
	"cmp"
	"encoding/json"
	"errors"
	"path"
	"slices"
	"strings"

	"github.com/hashicorp/consul/api"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxconf/internal/format"
	"github.com/fxkit/fxkit/internal/shared/consulapi"
	"github.com/fxkit/fxkit/internal/shared/httpclient"
)

// Stores adds the store types consul, consul-json and consul-folder.
func Stores() fxconf.Option {
	return fxconf.Options(storeType[keysConfig]("consul"), storeType[documentConfig]("consul-json"), storeType[folderConfig]("consul-folder"))
}

// layout is how one type of store keeps configuration in keys.
type layout interface {
	Open(httpclient.Variables) (*consulapi.Client, error)
	key() string
	fetch(*api.KV, *api.QueryOptions) (api.KVPairs, *api.QueryMeta, error)
	documents(api.KVPairs) []fxconf.Document
}

func storeType[L layout](name string) fxconf.Option {
	return fxconf.StoreType(name, func(at fxconf.Value) (_ fxconf.Store, err error) {
		var config L
		s := new(store)
		s.warning, err = httpclient.Decode(at, &config)
		if err == nil {
			s.layout = config
			s.client, err = config.Open(at.Variable)
		}
		return s, err
	})
}

func nameOf(key string) string { return "consul:" + key }

// below returns the documents of the keys under a prefix, each placed by the rest of its key.
func below(pairs api.KVPairs, prefix, delimiter string, shape func(*fxconf.Document)) (docs []fxconf.Document) {
	for _, pair := range pairs {
		under := slices.DeleteFunc(strings.Split(strings.TrimPrefix(pair.Key, prefix), delimiter), func(word string) bool { return word == "" })
		if len(under) > 0 && !strings.HasSuffix(pair.Key, "/") {
			docs = append(docs, fxconf.Document{Name: nameOf(pair.Key), Data: pair.Value, Under: under})
			shape(&docs[len(docs)-1])
		}
	}
	return docs
}

// closed ends a prefix with the delimiter, so that "app" does not take in "app2".
func closed(prefix, delimiter string) string {
	prefix = strings.TrimPrefix(prefix, "/")
	if prefix == "" {
		return ""
	}
	return strings.TrimSuffix(prefix, delimiter) + delimiter
}

// keysConfig has a value in each key.
type keysConfig struct {
	consulapi.Config
	Prefix    string `json:"prefix"`
	Delimiter string `json:"delimiter" default:"/" validate:"required"`
	RawData   bool   `json:"raw-data" default:"true"`
}

func (c keysConfig) key() string { return closed(c.Prefix, c.Delimiter) }

func (c keysConfig) fetch(kv *api.KV, q *api.QueryOptions) (api.KVPairs, *api.QueryMeta, error) {
	return kv.List(c.key(), q)
}

func (c keysConfig) documents(pairs api.KVPairs) []fxconf.Document {
	return below(pairs, c.key(), c.Delimiter, func(doc *fxconf.Document) {
		doc.Format = "json"
		if c.RawData || !json.Valid(doc.Data) {
			doc.Data, _ = json.Marshal(string(doc.Data)) // a string cannot fail
		}
	})
}

// folderConfig has a document in each key.
type folderConfig struct {
	consulapi.Config
	Prefix string `json:"prefix" validate:"required_without=Path"`
	Path   string `json:"path"`
}

func (c folderConfig) key() string { return closed(cmp.Or(c.Prefix, c.Path), "/") }

func (c folderConfig) fetch(kv *api.KV, q *api.QueryOptions) (api.KVPairs, *api.QueryMeta, error) {
	return kv.List(c.key(), q)
}

func (c folderConfig) documents(pairs api.KVPairs) []fxconf.Document {
	return below(pairs, c.key(), "/", func(doc *fxconf.Document) {
		if _, known := format.Of(doc.Name); known {
			last := &doc.Under[len(doc.Under)-1]
			*last = strings.TrimSuffix(*last, path.Ext(*last))
		}
	})
}

// documentConfig has one document in one key.
type documentConfig struct {
	consulapi.Config
	Path     string          `json:"path"`
	Prefix   string          `json:"prefix"`
	Key      string          `json:"key"`
	Fallback json.RawMessage `json:"fallback"`
}

func (c documentConfig) key() string { return strings.TrimPrefix(cmp.Or(c.Path, c.Prefix+c.Key), "/") }

func (c documentConfig) Validate() error {
	if c.key() == "" {
		return errors.New(`"path", or "prefix" and "key", must name the key`)
	}
	return nil
}

func (c documentConfig) fetch(kv *api.KV, q *api.QueryOptions) (api.KVPairs, *api.QueryMeta, error) {
	pair, meta, err := kv.Get(c.key(), q)
	if pair == nil {
		return nil, meta, err
	}
	return api.KVPairs{pair}, meta, err
}

func (c documentConfig) documents(pairs api.KVPairs) []fxconf.Document {
	switch {
	case len(pairs) > 0:
		return []fxconf.Document{{Name: nameOf(c.key()), Data: pairs[0].Value}}
	case len(c.Fallback) > 0:
		return []fxconf.Document{{Name: "the fallback of " + nameOf(c.key()), Format: "json", Data: c.Fallback}}
	}
	return nil
}
