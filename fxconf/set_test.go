package fxconf_test

import (
	"net/netip"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxconf"
)

func TestAGoValueBindsAsItWasSet(t *testing.T) {
	type inner struct {
		Wait time.Duration `json:"wait"`
	}
	type section struct {
		inner
		Phrase  fxconf.Secret
		Unset   fxconf.Secret
		Waits   []time.Duration
		ByHost  map[netip.Addr]*inner
		Home    *url.URL
		Size    fxconf.ByteSize
		Bytes   []byte
		At      time.Time
		Omitted int `json:"omitted,omitzero" default:"7"`
		Hidden  int `json:"-"`
	}
	want := section{
		inner: inner{5 * time.Second}, Phrase: fxconf.NewSecret("open ${sesame}"), Waits: []time.Duration{time.Millisecond},
		ByHost: map[netip.Addr]*inner{netip.MustParseAddr("127.0.0.1"): {time.Hour}}, Home: &url.URL{Scheme: "https", Host: "shop.example"},
		Size: 2048, Bytes: []byte("text"), At: time.Date(2020, 1, 2, 3, 4, 5, 0, time.UTC),
	}
	var memory fxconf.Memory
	require.NoError(t, memory.Set(map[string]*section{"a": &want}))
	options := []fxconf.Option{fxconf.Set("a", want), fxconf.AddStore(&memory)}
	want.Omitted = 7
	for _, option := range options {
		conf := load(t, option)
		assert.NotContains(t, string(conf.JSON(fxconf.View{})), "open", "a secret is masked before any binding")
		got, err := fxconf.Get[section](conf, "a")
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
}

func TestAPartOfOneConfigurationKeepsItsSecretsInAnother(t *testing.T) {
	conf := load(t, fxconf.Set("copy", load(t, fromJSON(`{"a": {"pin": "4711"}, "_mask": {"a": {"pin": "***"}}}`)).Value("a")))
	assert.Contains(t, revealed(conf), "4711")
	assert.NotContains(t, string(conf.JSON(fxconf.View{})), "4711")
}

type readOnly struct{ text string }

func (r *readOnly) UnmarshalText(text []byte) error { r.text = string(text); return nil }

func TestAValueThatCannotBeSetIsAnError(t *testing.T) {
	loop := map[string]any{}
	loop["again"] = loop
	require.ErrorContains(t, loadErr(t, fxconf.Set("a", loop)), "--set a: values are nested more than")
	require.ErrorContains(t, loadErr(t, fxconf.Set("a", readOnly{"x"})), "has no MarshalText method")
	require.ErrorContains(t, loadErr(t, fxconf.Set("a", func() {})), "unsupported type")
}

func TestAPropertyBeatsAVariable(t *testing.T) {
	value, _ := load(t, fxconf.Property("V", "property"), fxconf.Env("V", "variable")).Variable("V")
	assert.Equal(t, "property", value)
}
