package fxconf_test

import (
	"encoding/json"
	"errors"
	"net/netip"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
)

type Common struct {
	Region string `json:"region" default:"eu"`
}

type replica struct {
	Host   string `json:"host" validate:"required"`
	Weight int    `json:"weight" default:"1" validate:"min=1"`
}

type everything struct {
	*Common
	Port     uint16                `json:"port"`
	Big      int64                 `json:"big"`
	Ratio    float64               `json:"ratio"`
	On       bool                  `json:"on" default:"true"`
	Version  string                `json:"version"`
	Tags     []string              `json:"tags"`
	Pair     [2]int                `json:"pair"`
	Primary  replica               `json:"primary"`
	Spare    *replica              `json:"spare"`
	Replicas []*replica            `json:"replicas"`
	Limits   map[int]time.Duration `json:"limits"`
	URL      *url.URL              `json:"url"`
	IP       netip.Addr            `json:"ip"`
	Password fxconf.Secret         `json:"password" validate:"min=4"`
	Extra    any                   `json:"extra"`
	Raw      json.RawMessage       `json:"raw"`
	Later    fxconf.Value          `json:"later"`
	Untagged string
	Skipped  func() `json:"-"`
}

func TestBindingEveryKindOfField(t *testing.T) {
	conf := load(t, fxconf.Env("P", " 8080 "), fxconf.Env("TAGS", "a, b"), fromHOCON(`s {
		port = ${P}, big = 9007199254740993, ratio = "0.5", on = null, version = 1.10, tags = ${TAGS}, pair = [1, 1e3]
		primary.host = p, replicas = [{host = r, weight = 2}], limits { 404 = 2 minutes, 500 = null }
		url = "https://h/x", ip = 10.0.0.1, password = 12345, extra { n = [1, 1.5] }, raw = [1], later.x = 1, UNTAGGED = u
	}`))
	got, err := fxconf.Get[everything](conf, "s")
	require.NoError(t, err)
	assert.Equal(t, "application.conf:4 s.later.x", got.Later.Key("x").Origin()+" "+got.Later.Key("x").Path())
	got.Later = fxconf.Value{}
	assert.Equal(t, everything{
		Common: &Common{"eu"}, Port: 8080, Big: 9007199254740993, Ratio: 0.5, On: true, Version: "1.10", Tags: []string{"a", "b"}, Pair: [2]int{1, 1000},
		Primary: replica{"p", 1}, Replicas: []*replica{{"r", 2}}, Limits: map[int]time.Duration{404: 2 * time.Minute},
		URL: &url.URL{Scheme: "https", Host: "h", Path: "/x"}, IP: netip.MustParseAddr("10.0.0.1"), Password: fxconf.NewSecret("12345"),
		Extra: map[string]any{"n": []any{int64(1), 1.5}}, Raw: json.RawMessage("[1]"), Untagged: "u",
	}, got)
}

func TestUnits(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"5s": 5 * time.Second, "2 minutes": 2 * time.Minute, "250": 250 * time.Millisecond, "1h30m": 90 * time.Minute,
		"1.5 d": 36 * time.Hour, "1 Second": time.Second, "3 ms": 3 * time.Millisecond, "-1": -time.Millisecond,
	} {
		got, err := fxconf.Get[time.Duration](load(t, fxconf.SetText("v", text)), "v")
		require.NoError(t, err, text)
		assert.Equal(t, want, got, text)
	}
	for text, want := range map[string]fxconf.ByteSize{"512": 512, "10 kB": 10_000, "64KiB": 64 << 10, "1.5M": 3 << 19, "2 megabytes": 2e6, "1Gi": 1 << 30} {
		got, err := fxconf.Get[fxconf.ByteSize](load(t, fxconf.SetText("v", text)), "v")
		require.NoError(t, err, text)
		assert.Equal(t, want, got, text)
	}
	for _, text := range []string{"soon", "5 M", "1e30 days", "1,5s"} {
		_, err := fxconf.Get[time.Duration](load(t, fxconf.SetText("v", text)), "v")
		assert.Error(t, err, text)
	}
	assert.Equal(t, "3MiB", fxconf.ByteSize(3<<20).String())
}

type window struct{ From, To int }

var errBackwards = errors.New("from must not be after to")

func (w window) Validate() error {
	if w.From > w.To {
		return errBackwards
	}
	return nil
}

func TestEveryProblemOfEveryBindingIsReportedAtOnce(t *testing.T) {
	conf := load(t, fxconf.Env("DB_PORT", "80a"), fromJSON(`{"s": {
		"port": "$env:DB_PORT:int:1",
		"big": 1.5,
		"on": "maybe",
		"version": 2,
		"tagz": [],
		"primary": {"host": "$env:?DB_HOST"},
		"replicas": [{"host": "r", "weight": 0}],
		"limits": {"404": "soon"},
		"password": "abc",
		"pair": {}},
		"small": 300,
		"window": {"from": 2, "to": 1}
	}`))
	err := fx.New(fx.NopLogger, fxconf.Module(conf), fxconf.Bind[window]("window"), fxconf.Bind[everything]("s"), fxconf.Bind[int8]("small")).Err()
	require.ErrorIs(t, err, errBackwards)
	assert.Contains(t, err.Error(), strings.Join([]string{
		`application.json:2: s.port: "80a" from $DB_PORT is not an integer`,
		`application.json:3: s.big: 1.5 is not an integer`,
		`application.json:4: s.on: "maybe" is not a boolean (true/false, 1/0, yes/no, on/off)`,
		`application.json:5: s.version: 2 is not a string; put it in quotes`,
		`application.json:6: s.tagz: unknown key; did you mean "tags"?`,
		`application.json:7: s.primary.host: a value is required; set $DB_HOST`,
		`application.json:8: s.replicas[0].weight: 0 must be at least 1`,
		`application.json:9: s.limits.404: "soon" is not a time.Duration: write it like 5s, 1h30m, 2 minutes, or a number of milliseconds`,
		`application.json:10: s.password: "***" in length must be at least 4`,
		`application.json:11: s.pair: an object is not an array`,
		`application.json:12: small: 300 is not in the range of int8`,
		`application.json:13: window: from must not be after to`,
	}, "\n"))
}

func TestBindProvidesNamedValuesAndMayAllowUnknownKeys(t *testing.T) {
	conf := load(t, fromJSON(`{"a": {"host": "a"}, "b": {"host": "b", "other": 1}}`))
	var in struct {
		fx.In
		A    replica
		B    replica               `name:"b"`
		Live *fxconf.Live[replica] `name:"b"`
	}
	require.NoError(t, fx.New(fx.NopLogger, fxconf.Module(conf), fx.Populate(&in),
		fxconf.Bind[replica]("a"), fxconf.Bind[replica]("b", fxconf.Named("b"), fxconf.AllowUnknown())).Err())
	assert.Equal(t, []string{"a", "b", "b"}, []string{in.A.Host, in.B.Host, in.Live.Get().Host})
	assert.Zero(t, testing.AllocsPerRun(100, func() { in.Live.Get() }))
}

func TestMistakesInAStructAreErrorsNotPanics(t *testing.T) {
	type mistaken struct {
		A int      `validate:"nonsense"`
		B int      `default:"many"`
		C chan int `json:"c"`
	}
	conf := load(t, fromJSON(`{"c": 1}`))
	_, err := fxconf.Get[mistaken](conf, "")
	for _, want := range []string{"a validate tag of fxconf_test.mistaken is wrong", `the default tag of B: b: "many" is not an integer`, "cannot fill a chan int"} {
		assert.ErrorContains(t, err, want)
	}
	assert.ErrorContains(t, conf.Value("c").Decode(1), "pass a pointer")
}

func TestRulesOfAnOmittedSectionAndOfElements(t *testing.T) {
	type section struct {
		Spare replica  `validate:"omitempty"`
		Hosts []string `validate:"dive,hostname"`
	}
	_, err := fxconf.Get[section](load(t, fromJSON("{\"hosts\": [\"ok\",\n\"not ok\"]}")), "")
	assert.EqualError(t, err, `application.json:2: hosts[1]: "not ok" does not meet the rule "hostname"`)
}

func TestOnlyBindTakesAName(t *testing.T) {
	_, err := fxconf.NewLive[int](load(t), "a", fxconf.Named("n"))
	require.ErrorContains(t, err, `a: fxconf.Named("n") is for fxconf.Bind alone`)
	_, err = fxconf.Get[int](load(t), "a", fxconf.Named("n"))
	require.ErrorContains(t, err, "is for fxconf.Bind alone")
}

func TestADefaultInThePlaceOfTheTypeIsAnErrorWhileTheVariableIsUnset(t *testing.T) {
	for _, reference := range []string{"$env:UNSET_PORT:8080", "$env:?UNSET_PORT:8080", "$ref:gone:8080"} {
		_, err := fxconf.Get[int](load(t, fxconf.Set("port", reference)), "port")
		assert.ErrorContains(t, err, "write name:type:default", reference)
	}
}

func TestRequireResolved(t *testing.T) {
	for rule, want := range map[string]string{
		`"$ref:nothing"`: "rule: $ref:nothing is not set", `{"a": ["$env:FXKIT_UNSET"]}`: "rule.a[0]: $FXKIT_UNSET is not set",
		`"x${nothing}"`: "${nothing} is not set", `"$ref:lost"`: "$ref:nothing is not set", `"$ref:partly:array"`: "${nothing} is not set",
		`"<${partly}>"`: "${nothing} is not set", `"$env:MAPPED"`: "${nothing} is not set",
		`"$ref:?nothing"`: "", `"$ref:nothing:string:x"`: "", `"$ref:lost:string:x"`: "", `"${nothing:}"`: "", `null`: "",
	} {
		conf := load(t, fromJSON(`{"lost": "$ref:nothing", "partly": "a${nothing}", "env": {"MAPPED": "$ref:partly"}, "rule": `+rule+`}`))
		require.NoError(t, conf.Value("rule").Decode(new(any)), rule)
		if _, err := fxconf.NewLive[any](conf, "rule", fxconf.RequireResolved()); want == "" {
			assert.NoError(t, err, rule)
		} else {
			assert.ErrorContains(t, err, want, rule)
		}
	}
}
