package fxconf_test

import (
	"context"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxconf/storetest"
)

func TestLocalStores(t *testing.T) {
	t.Chdir(files{
		"a.json": `{"a": {"x": 1}}`, "list.json": `[1]`, "key.pem": "KEY ${x}\n", "plain": "p: 1",
		"conf.d/1.json": `{"n": 1, "one": true}`, "conf.d/sub/2.YAML": "n: 2", "conf.d/notes.txt": "n=3", "conf.d/..data/0.json": "broken",
	}.write(t, t.TempDir()))
	var memory fxconf.Memory
	require.NoError(t, memory.Set(map[string]int{"m": 1}))
	shared := []fxconf.Option{
		files{
			"rules/eu/vat.json": `{"rate": 20}`, "rules/list.yaml": "[1]", "rules/README.md": "skip",
			"store-modules/one.json": `{"type": "file", "config": {"path": "missing"}}`,
			"store-modules/two.json": `[{"type": "json", "config": {"a": 1}}, {"type": "json", "config": {"b": 2}}]`,
		}.resources(),
		fxconf.Env("SHOP", "$ref:x"), fxconf.Env("OFF", "no"), fxconf.Property("db.port", "5"), fxconf.SharedStore("map", "key", &memory),
	}
	for list, want := range map[string]string{
		`{"type": "file", "config": {"path": "a.json"}}, {"type": "json", "config": {"a": {"y": "$ref:a.x"}}}`:                          `{"a": {"x": 1, "y": 1}}`,
		`{"type": "file", "format": "yaml", "config": {"path": "plain"}}`:                                                               `{"p": 1}`,
		`{"type": "file", "optional": true, "config": {"path": "missing"}}`:                                                             `{}`,
		`{"type": "nothing", "enabled": "$env:OFF:boolean"}`:                                                                            `{}`,
		`{"type": "directory", "config": {"path": "conf.d"}}`:                                                                           `{"n": 2, "one": true}`,
		`{"type": "directory", "config": {"path": "conf.d", "filesets": [{"pattern": "*.json"}]}}`:                                      `{"n": 1, "one": true}`,
		`{"type": "directory", "config": {"path": "conf.d", "filesets": [{"pattern": "**/*.txt", "format": "properties"}]}}`:            `{"n": "3"}`,
		`{"type": "directory", "config": {"path": "missing"}}`:                                                                          `{}`,
		`{"type": "classpath-folder", "config": {"path": "rules"}}`:                                                                     `{"eu": {"vat": {"rate": 20}}, "list": [1]}`,
		`{"type": "env", "config": {"keys": ["SHOP"]}}`:                                                                                 `{"SHOP": "$ref:x"}`,
		`{"type": "sys", "config": {"hierarchical": true}}`:                                                                             `{"db": {"port": "5"}}`,
		`{"type": "shared-local-map", "config": {"name": "map", "key": "key"}}`:                                                         `{"m": 1}`,
		`{"type": "file", "format": "raw", "config": {"path": "key.pem", "raw.key": "tls.key"}}`:                                        `{"tls": {"key": "KEY ${x}\n"}}`,
		`{"type": "file", "format": "raw", "config": {"path": "list.json", "raw.key": "l", "raw.type": "json-array"}}`:                  `{"l": [1]}`,
		`{"type": "file-ext", "config": {"path": "a.json", "ext": {"sourcePath": "a.x", "outputPath": "o.p"}}}`:                         `{"o": {"p": 1}}`,
		`{"type": "file-ext", "config": {"path": "list.json", "ext": {"outputPath": "l", "sourceFormat": "json-array"}}}`:               `{"l": [1]}`,
		`{"type": "file-ext", "config": {"path": "plain", "ext": {"outputPath": "b", "sourceFormat": "string", "base64Encode": true}}}`: `{"b": "cDogMQ=="}`,
		`{"module": "one", "overwrite": {"config": {"path": "a.json"}}}`:                                                                `{"a": {"x": 1}}`,
		`{"module": "two"}`: `{"a": 1, "b": 2}`,
	} {
		assert.JSONEq(t, want, revealed(load(t, append(shared, stores(list))...)), list)
	}
	for list, want := range map[string]string{
		`{"type": "file", "config": {"path": "missing"}}`:                 "-conf:1: stores[0]: there is no file missing; mend the path",
		`{"type": "classpath", "config": {"path": "missing"}}`:            "there is no resource missing",
		`{"type": "file", "optional": true, "config": {"path": "plain"}}`: "plain:1: invalid JSON",
		`{"type": "fiel"}`:                                                               `stores[0].type: no store type is named "fiel" (the program adds one with fxconf.StoreType); did you mean "file"?`,
		`{"type": "file", "format": "jsno"}`:                                             `did you mean "json"?`,
		`{"type": "file", "config": {"pth": "a"}}`:                                       `stores[0].config.pth: unknown key; did you mean "path"?`,
		`{"type": "file-ext", "config": {"path": "a.json"}}`:                             `needs an "ext" object`,
		`{"type": "file-ext", "config": {"path": "a.json", "ext": {"sourcePath": "z"}}}`: `holds nothing at the sourcePath "z"`,
		`{"type": "http-ext", "config": {"ssl": true, "ext": {"scheme": "http"}}}`:       "not both",
		`{"type": "shared-local-map", "config": {"name": "map", "key": "kye"}}`:          `did you mean "map/key"?`,
		`{"module": "tow"}`: `did you mean "two"?`,
	} {
		assert.ErrorContains(t, loadErr(t, append(shared, stores(list))...), want)
	}
}

func TestTheMetaConfiguration(t *testing.T) {
	assert.ErrorContains(t, loadErr(t, fxconf.Meta("nowhere.json")), "there is no meta configuration at nowhere.json")
	assert.ErrorContains(t, loadErr(t, fxconf.Meta(t.TempDir())), "use --resources")
	assert.ErrorContains(t, loadErr(t, fxconf.Meta(`{"apiServer": {}}`)), `there are no "stores"`)
	assert.ErrorContains(t, loadErr(t, fxconf.Meta(`{"stores": [], "scanPeriode": 1}`)), `did you mean "scanPeriod"?`)
	assert.ErrorContains(t, loadErr(t, fxconf.Meta(`{"stores": [], "version": 2}`)), "reads format version 1, not 2")

	conf := load(t, fxconf.Meta(`{"env": {"WHO": "meta"}, "vertx": {"options": {}}, "stores": [{"type": "json", "config": {"who": "$env:WHO"}}]}`))
	assert.JSONEq(t, `{"who": "meta"}`, revealed(conf))
	assert.Equal(t, []string{"-conf:1: vertx: Vert.x options have no meaning here and are ignored"}, conf.Warnings())
}

func TestTheHTTPStore(t *testing.T) {
	var down atomic.Bool
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == "/slow":
			<-r.Context().Done()
		case r.URL.Path == "/half":
			_, _ = io.WriteString(w, "a: 1\n")
			w.(http.Flusher).Flush()
			<-r.Context().Done()
		case r.URL.Path == "/moved":
			http.Redirect(w, r, "/app.yaml", http.StatusFound)
		case r.Header.Get("X-Token") != "s3cret" || down.Load():
			http.Error(w, `{"looks": "valid"}`, http.StatusServiceUnavailable)
		default:
			_, _ = io.WriteString(w, "a: 1")
		}
	}))
	defer server.Close()
	u, _ := url.Parse(server.URL)
	ca := files{"ca.pem": string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}))}.write(t, t.TempDir())
	store := func(entry, config string) fxconf.Option {
		return stores(fmt.Sprintf(`{"type": "http-ext", "format": "yaml", %s "config": {"host": %q, "port": %s, "headers": {"X-Token": "s3cret"},
			"pemTrustOptions": {"certPaths": [%q]}, "ext": {"scheme": "https"}, %s}}`, entry, u.Hostname(), u.Port(), ca+"/ca.pem", config))
	}
	// Both handlers end their answer when the store hangs up, which must not pass for a document.
	assert.ErrorContains(t, loadErr(t, store("", `"path": "/slow", "timeout": 50`)), "no answer within 50ms")
	assert.ErrorContains(t, loadErr(t, store("", `"path": "/half", "timeout": 50`)), "no answer within 50ms")
	assert.ErrorContains(t, loadErr(t, store("", `"path": "/moved"`)), "status 302")
	assert.JSONEq(t, `{"a": 1}`, revealed(load(t, store("", `"path": "/moved", "followRedirects": true`))))

	optional := load(t, store(`"optional": true,`, `"path": "/app.yaml"`))
	cached := load(t, store("", `"ext": {"cache": true}`))
	down.Store(true)
	assert.EqualError(t, loadErr(t, store("", `"path": "/app.yaml?token=abc"`)), "-conf:1: stores[0]: GET "+server.URL+"/app.yaml: status 503")
	for _, conf := range []*fxconf.Config{optional, cached} {
		require.NoError(t, conf.Reload(t.Context()))
		assert.JSONEq(t, `{"a": 1}`, revealed(conf), "the last good values stay")
	}
	assert.Contains(t, optional.Warnings()[0], "the optional store was not read")
}

type vault struct{ Mount string }

func (v vault) Read(context.Context) ([]fxconf.Document, error) {
	return []fxconf.Document{{Name: "vault", Data: []byte(`{"pw": "$ref:x${y}"}`), Under: []string{v.Mount}, Secret: true}}, nil
}

func TestAUsersStoreType(t *testing.T) {
	open := fxconf.StoreType("vault", func(v vault) (fxconf.Store, error) {
		if v.Mount == "" {
			return nil, errors.New("name a mount")
		}
		return v, nil
	})
	conf := load(t, open, stores(`{"type": "vault", "config": {"mount": "kv"}}`))
	assert.JSONEq(t, `{"kv": {"pw": "$ref:x${y}"}}`, revealed(conf))
	assert.JSONEq(t, `{"kv": {"pw": "***"}}`, conf.Value("").String())
	assert.ErrorContains(t, loadErr(t, open, stores(`{"type": "vault"}`)), "stores[0].config: name a mount")
}

func TestMemoryMeetsTheStoreObligations(t *testing.T) {
	storetest.Run(t, func(t *testing.T) storetest.Fixture {
		store := new(fxconf.Memory)
		return storetest.Fixture{Store: store, Write: func(text string) { require.NoError(t, store.Set(json.RawMessage(text))) }}
	})
}

// careless keeps its first content for good, and never tells of a change.
type careless struct{ first []byte }

func (c *careless) Read(context.Context) ([]fxconf.Document, error) {
	return []fxconf.Document{{Name: "careless", Data: c.first}}, nil
}

func (*careless) Watch(ctx context.Context, _ func()) error { <-ctx.Done(); return nil }

func TestStoretestCatchesACarelessStore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		err := storetest.Check(t.Context(), func() storetest.Fixture {
			store := &careless{}
			return storetest.Fixture{Store: store, Write: func(text string) {
				if store.first == nil {
					store.first = []byte(text)
				}
			}}
		})
		for _, want := range []string{"wraps fs.ErrNotExist", "must return the current content", "must tell of a change"} {
			assert.ErrorContains(t, err, want)
		}
	})
}

func TestADirectoryThatDisappearsKeepsItsValues(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "conf.d")
	conf := load(t, stores(`{"type": "directory", "config": {"path": `+quoted(dir)+`}}`))
	assert.Contains(t, fmt.Sprint(conf.Warnings()), "there is no directory")

	files{"a.json": `{"a": 1}`}.write(t, dir)
	require.NoError(t, conf.Reload(t.Context()))
	require.NoError(t, os.Remove(filepath.Join(dir, "a.json")))
	require.NoError(t, os.Symlink("unmounted/a.json", filepath.Join(dir, "a.json")))
	assert.ErrorContains(t, conf.Reload(t.Context()), "a.json leads nowhere")
	withResources := load(t, fxconf.ResourceDir(dir))
	require.NoError(t, os.RemoveAll(dir))
	assert.ErrorContains(t, withResources.Reload(t.Context()), "is not a directory")
	assert.ErrorContains(t, conf.Reload(t.Context()), "there is no directory")
	assert.JSONEq(t, `{"a": 1}`, revealed(conf))
}
