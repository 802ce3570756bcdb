package fxconf_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/fxkit/fxkit/fxconf"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// files maps names to contents.
type files map[string]string

func (f files) resources() fxconf.Option {
	tree := fstest.MapFS{}
	for name, text := range f {
		tree[name] = &fstest.MapFile{Data: []byte(text)}
	}
	return fxconf.Resources(tree)
}

// write puts the files into a directory.
func (f files) write(t testing.TB, dir string) string {
	t.Helper()
	for name, text := range f {
		path := filepath.Join(dir, name)
		require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	}
	return dir
}

func load(t testing.TB, opts ...fxconf.Option) *fxconf.Config {
	t.Helper()
	conf, err := fxconf.Load(t.Context(), opts...)
	require.NoError(t, err)
	return conf
}

func loadErr(t testing.TB, opts ...fxconf.Option) error {
	t.Helper()
	_, err := fxconf.Load(t.Context(), opts...)
	return err
}

func fromJSON(text string) fxconf.Option  { return files{"application.json": text}.resources() }
func fromHOCON(text string) fxconf.Option { return files{"application.conf": text}.resources() }

func stores(list string) fxconf.Option { return fxconf.Meta(`{"stores": [` + list + `]}`) }

func revealed(conf *fxconf.Config) string { return string(conf.JSON(fxconf.View{Reveal: true})) }

func quoted(text string) string {
	data, _ := json.Marshal(text)
	return string(data)
}
