//go:build integration

package consul_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxconf/consul"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/realtest"
)

func options(agent *realtest.Server, kind, more, config string) []fxconf.Option {
	return []fxconf.Option{consul.Stores(), fxconf.Meta(fmt.Sprintf(`{"stores": [{"type": %q, %s "config": {"host": "127.0.0.1", "port": %s, %s}}]}`, kind, more, agent.Port, config))}
}

func TestEachLayout(t *testing.T) {
	agent := realtest.Consul(t)
	for key, value := range map[string]string{
		"app/db/port": "5432", "app/db/": "", "app/name": "shop", "app2/name": "other",
		"doc2": `{"wrong": true}`, "docs/a": `{"x": 1}`, "docs/sub/b.yaml": "y: [2]", "broken": `{"a": hunter2}`,
	} {
		agent.API("PUT", "kv/"+key, value)
	}
	for _, c := range [][3]string{
		{"consul", `"prefix": "app", "tcpNoDelay": true`, `{"db": {"port": "5432"}, "name": "shop"}`},
		{"consul", `"prefix": "app/", "raw-data": false, "timeoutMs": 9000`, `{"db": {"port": 5432}, "name": "shop"}`},
		{"consul", `"prefix": "none"`, `{}`},
		{"consul-ext", `"prefix": "app", "ext": {"scheme": "http", "sourcePath": "db", "outputPath": "sql"}`, `{"sql": {"port": "5432"}}`},
		{"consul-json", `"prefix": "docs/", "key": "a"`, `{"x": 1}`},
		{"consul-json", `"path": "doc", "fallback": {"fell": true}`, `{"fell": true}`},
		{"consul-json", `"path": "doc"`, `{}`},
		{"consul-folder", `"prefix": "docs"`, `{"a": {"x": 1}, "sub": {"b": {"y": [2]}}}`},
	} {
		conf, err := fxconf.Load(t.Context(), options(agent, c[0], "", c[1])...)
		require.NoError(t, err, c)
		assert.JSONEq(t, c[2], conf.Value("").String(), c)
	}
	_, err := fxconf.Load(t.Context(), options(agent, "consul-json", "", `"path": "broken"`)...)
	assert.EqualError(t, err, "consul:broken:1: invalid JSON at column 7: not a number, true, false or null; put text in double quotes")
}

func TestAKeyReachesLiveAndOutlastsAnOutage(t *testing.T) {
	agent := realtest.Consul(t)
	agent.API("PUT", "kv/app/word", "old")
	var word *fxconf.Live[string]
	app := fxtest.Start(t, func(*fxconf.Config) fx.Option { return fxconf.Bind[string]("word") }, fxtest.Populate(&word), fxtest.CheckLeaks(),
		fxtest.Config(options(agent, "consul", "", `"prefix": "app"`)...))
	becomes := func(want string) {
		agent.API("PUT", "kv/app/word", want)
		require.Eventually(t, func() bool { return word.Get() == want }, 30*time.Second, 10*time.Millisecond)
	}
	becomes("new")

	agent.Down()
	require.Error(t, app.Config().Reload(t.Context()))
	assert.Equal(t, "new", word.Get())
	_, err := fxconf.Load(t.Context(), options(agent, "consul", "", `"aclToken": "hunter2"`)...)
	assert.Regexp(t, `^-conf:1: stores\[0\]: consul at 127.0.0.1:\d+: dial tcp .*refused$`, err)
	_, err = fxconf.Load(t.Context(), options(agent, "consul", `"optional": true,`, `"prefix": "app"`)...)
	require.NoError(t, err)

	agent.Up()
	becomes("after it came back with a lower index")
}

func TestKeysThatACLsHideDoNotDropOut(t *testing.T) {
	const anonymous = "00000000-0000-0000-0000-000000000002"
	for name, c := range map[string]struct {
		token, hiddenAtFirst string
		warns                bool
	}{
		"all at first":    {token: "11111111-1111-1111-1111-111111111111"},
		"some at first":   {token: "11111111-1111-1111-1111-111111111111", hiddenAtFirst: "app/other", warns: true},
		"without a token": {},
	} {
		t.Run(name, func(t *testing.T) {
			agent := realtest.Consul(t, realtest.ConsulACLs)
			for _, key := range []string{"db", "name", "other", "spare"} {
				agent.API("PUT", "kv/app/"+key, "prod")
			}
			policy := func(hidden ...string) string {
				rules := `key_prefix "app/" { policy = "read" }`
				for _, key := range hidden {
					rules += fmt.Sprintf("\nkey %q { policy = \"deny\" }", key)
				}
				return fmt.Sprintf(`{"Name": "app", "Rules": %q}`, rules)
			}
			var created struct{ ID string }
			require.NoError(t, json.Unmarshal([]byte(agent.API("PUT", "acl/policy", policy(c.hiddenAtFirst))), &created))
			if c.token == "" {
				agent.API("PUT", "acl/token/"+anonymous, `{"Policies": [{"Name": "app"}]}`)
			} else {
				agent.API("PUT", "acl/token", `{"SecretID": "`+c.token+`", "Policies": [{"Name": "app"}]}`)
			}
			conf, err := fxconf.Load(t.Context(), options(agent, "consul", "", `"prefix": "app", "aclToken": "`+c.token+`"`)...)
			require.NoError(t, err)
			assert.Equal(t, c.warns, strings.Contains(fmt.Sprint(conf.Warnings()), "ACLs hide some keys"))

			agent.API("DELETE", "kv/app/spare", "")
			require.NoError(t, conf.Reload(t.Context()))
			assert.False(t, conf.Value("spare").Exists(), "a deleted key goes")

			agent.API("PUT", "acl/policy/"+created.ID, policy(c.hiddenAtFirst, "app/db"))
			require.ErrorContains(t, conf.Reload(t.Context()), "ACLs now hide keys")
			assert.Equal(t, `"prod"`, conf.Value("db").String())

			agent.API("PUT", "acl/policy/"+created.ID, policy(c.hiddenAtFirst))
			assert.NoError(t, conf.Reload(t.Context()))
		})
	}
}
