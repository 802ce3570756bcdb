package fxconf_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxconf"
)

func TestASecretNeverPrints(t *testing.T) {
	secret := fxconf.NewSecret("hunter2")
	holder := struct{ Public, private fxconf.Secret }{secret, secret}
	var out bytes.Buffer
	fmt.Fprintf(&out, "%v %+v %#v %s %q %x %d", holder, holder, holder, secret, secret, secret, secret)
	require.NoError(t, json.NewEncoder(&out).Encode(holder))
	slog.New(slog.NewTextHandler(&out, nil)).Info("", "a", secret, "b", holder)
	assert.NotContains(t, out.String(), "hunter2")
	assert.Equal(t, "hunter2", secret.Reveal())
}

type leaky struct{ Code fxconf.Secret }

func (l leaky) Validate() error { return fmt.Errorf("%s is too weak", l.Code.Reveal()) }

func TestSecretsFromEverySourceAreMaskedWhereverTheyAreShown(t *testing.T) {
	conf := load(t, fxconf.Env("DB_PASSWORD", "XX-variable"), fxconf.Env("PLAIN", "XX-shared"), fxconf.Env("JSON", `{"a": ["XX-cast"]}`),
		stores(`{"type": "classpath-ext", "config": {"path": "vault.json", "ext": {"maskSecrets": true}}}`),
		files{
			"vault.json":     `{"stored": {"a": "XX-store"}}`,
			"reference.json": `{"marked": {"a": "XX-overridden"}, "typed": {"code": "XX-old"}, "stored": {"a": "XX-lower"}, "_mask": {"marked": {"a": "***"}, "list": "***"}}`,
			"application.json": `{
				"marked": {"a": "XX-mask", "sibling": "shown"}, "list": ["XX-item"], "_mask": {"list": {}},
				"db": {"password": "XX-key", "apiKey": "XX-api", "authToken": "$ref:source", "pass1": "$env:PLAIN", "tokenTtl": 30, "useSecret": true},
				"source": "XX-copied", "again": "$env:PLAIN", "credentials": {"user": "XX-user"}, "secrets": "$env:JSON:object", "whole": "$env:JSON",
				"variable": "$env:DB_PASSWORD", "default": "$env:NO_PASSWORD:string:XX-default", "spring": "${NO_PASSWORD:XX-spring}",
				"url": "postgres://app:XX-url@db/shop", "query": "jdbc:x://db?user=u&password=XX-query", "dsn": "u:XX-dsn@tcp(db)/shop",
				"typed": {"code": "XX-typed"},
				"derived": ["x${stored.a}", "$ref:marked.a:base64encode", "$ref:url:base64encode", "${typed.code}", "${db}", "$ref:db"]
			}`,
			"fxkit-application.conf": `joined = "x"${db.password}, copy = ${marked}`,
		}.resources())
	_, bindErr := fxconf.Get[leaky](conf, "typed")
	_, typeErr := fxconf.Get[struct{ Password, Variable int }](conf, "db", fxconf.AllowUnknown())
	explained, err := conf.Explain("")
	require.NoError(t, err)

	for what, shown := range map[string]string{
		"JSON": string(conf.JSON(fxconf.View{})), "unresolved": string(conf.JSON(fxconf.View{Unresolved: true})), "explain": explained,
		"value": fmt.Sprint(conf.Value("stored.a"), conf.Value("copy")), "errors": fmt.Sprint(bindErr, typeErr), "report": fmt.Sprint(conf.Report()),
		"scrubbed": conf.Scrub("XX-key and XX-typed at amqp://u:XX-other@h"),
	} {
		assert.NotContains(t, shown, "XX-", what)
		assert.NotContains(t, shown, "WFgt", what) // XX- in base64
	}
	assert.JSONEq(t, `{"a": "***", "sibling": "shown"}`, conf.Value("copy").String())
	assert.Equal(t, `"***"`, conf.Value("derived").Items()[2].String())
	assert.Equal(t, `"postgres://app:***@db/shop" 30 true`, fmt.Sprint(conf.Value("url"), conf.Value("db.tokenTtl"), conf.Value("db.useSecret")))
	assert.Equal(t, 2, strings.Count(revealed(conf), `"XX-typed"`))
	assert.False(t, conf.Value("_mask").Exists())
}

func TestExplain(t *testing.T) {
	conf := load(t, fxconf.Env("DB_PORT", "6000"), files{
		"reference.conf":         "db.port = 1",
		"application.json":       "{\"db\": {\n\"port\": \"$ref:shared\"},\n\"shared\": \"$env:DB_PORT:int\"}",
		"fxkit-defaults/db.conf": "port = 0\npool = 4",
	}.resources())
	text, err := conf.Explain("db")
	require.NoError(t, err)
	assert.Equal(t, `db.port = 6000
  from application.json:2
  via $ref:shared (application.json:3)
  via $DB_PORT
  overrides 1 from reference.conf:1
  overrides 0 from fxkit-defaults/db.conf:1
db.pool = 4
  from fxkit-defaults/db.conf:2
`, text)
	_, err = conf.Explain("db.prot")
	assert.EqualError(t, err, `nothing is set at db.prot; did you mean "port"?`)
}

func TestTheReportListsEachLayersVariables(t *testing.T) {
	report := load(t, fxconf.Env("SET", "x"), files{
		"modules/a.json":   `{"hidden": "$env:SET", "m": "$env:MAPPED"}`,
		"modules/b.json":   `{}`,
		"application.conf": `modules = [a], hidden = ${?OPT}, hidden = 1, env.MAPPED = m, x = "$env:SET:int", y = "$sys:p:int:1", z = "$env:GONE"`,
	}.resources()).Report()
	assert.Equal(t, []string{"a", "b"}, report.AvailableModules)
	var got []string
	for _, layer := range report.Layers {
		for _, v := range layer.Variables {
			got = append(got, fmt.Sprintf("%s %s: %s", layer.Name, v.Name, v.State))
		}
	}
	assert.Equal(t, []string{
		"modules/a.json MAPPED: set in the configuration", "modules/a.json SET: set",
		"application.conf GONE: MISSING", "application.conf SET: INVALID", "application.conf p: unset, has a default",
	}, got)
}
