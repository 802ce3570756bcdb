package fxconf_test

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxconf"
)

func get[T any](t *testing.T, conf *fxconf.Config, path string) T {
	t.Helper()
	value, err := fxconf.Get[T](conf, path)
	require.NoError(t, err)
	return value
}

func fromYAML(text string) fxconf.Option { return files{"application.yaml": text}.resources() }

func TestABareValueKeepsItsSpellingAsText(t *testing.T) {
	for _, bare := range []string{"0x1F", "0o17", "-0b101", "2024_01_15", "1_0.50", "0123", "1e3", "+1", "True", "FALSE"} {
		conf := load(t, fromYAML(strings.ReplaceAll("v: @\nkeys: {@: x}\nlabel: <${v}>\ncopy: $ref:v\ncast: $ref:v:string\nenv: {BARE: @}\nvariable: $env:BARE", "@", bare)))
		for _, path := range []string{"v", "copy", "cast", "variable"} {
			assert.Equal(t, bare, get[string](t, conf, path), path)
		}
		assert.Equal(t, "<"+bare+">", get[string](t, conf, "label"))
		assert.Equal(t, map[string]string{bare: "x"}, get[map[string]string](t, conf, "keys"))
		assert.Equal(t, bare, get[fxconf.Secret](t, conf, "v").Reveal())
	}
	conf := load(t, fromYAML("password: 0x1F2E"))
	assert.Equal(t, "is ***", conf.Scrub("is 0x1F2E"))
}

func TestABareNumberIsStillANumber(t *testing.T) {
	conf := load(t, fromYAML("v: 1_024\nplaceholder: ${v}\ncast: $ref:v:int\nenv: {BARE: 0x400}\nvariable: $env:BARE:int\nkeys: {0x10: x}\ndefault: ${unset:${v}}"))
	for _, path := range []string{"v", "default", "placeholder", "cast", "variable"} {
		assert.Equal(t, 1024, get[int](t, conf, path), path)
		assert.Equal(t, 1024.0, get[float64](t, conf, path), path)
		assert.Equal(t, fxconf.ByteSize(1024), get[fxconf.ByteSize](t, conf, path), path)
		assert.Equal(t, 1024*time.Millisecond, get[time.Duration](t, conf, path), path)
	}
	assert.Equal(t, map[int]string{16: "x"}, get[map[int]string](t, conf, "keys"))
}

func TestIndexesBindToASlice(t *testing.T) {
	conf := load(t, fxconf.Set("gone.1", nil), files{
		"application.properties": "hosts.10=c\nhosts.0=a\nhosts.2=b\npools.0.n=1\npools.1.n=x\ngone.0=a\ngone.1=b\nmixed.0=a\nmixed.x=b\n" +
			"keys.0=hunter2\ncast=$ref:hosts:array\nmodules.0=extra",
		"modules/extra.json": "{}",
	}.resources())
	assert.Equal(t, []string{"a", "b", "c"}, get[[]string](t, conf, "hosts"))
	assert.Equal(t, `["a","b","c"]`, conf.Value("cast").String())
	assert.Equal(t, map[string]string{"0": "a", "2": "b", "10": "c"}, get[map[string]string](t, conf, "hosts"))
	assert.Equal(t, [1]string{"a"}, get[[1]string](t, conf, "gone"))
	assert.Equal(t, []string{"extra"}, conf.Modules())
	get[[]fxconf.Secret](t, conf, "keys")
	assert.JSONEq(t, `{"0":"***"}`, conf.Value("keys").String())

	_, err := fxconf.Get[[]limit](conf, "pools")
	assert.EqualError(t, err, `application.properties:5: pools.1.n: "x" is not an integer`)
	_, err = fxconf.Get[[]string](conf, "mixed")
	assert.ErrorContains(t, err, "is not an array")
}

func TestDatesBindToTime(t *testing.T) {
	for written, want := range map[string]string{
		"2030-04-08T07:32:00Z": "2030-04-08T07:32:00Z", "2030-04-08 07:32:00.5+02:00": "2030-04-08T07:32:00.5+02:00", "2030-04-08t07:32z": "2030-04-08T07:32:00Z",
		"2030-04-08T07:32:00": "2030-04-08T07:32:00Z", "2030-04-08": "2030-04-08T00:00:00Z", "07:32:00": "0000-01-01T07:32:00Z",
	} {
		conf := load(t, files{"application.toml": "toml = " + written, "application.yaml": "yaml: " + written}.resources())
		assert.Equal(t, want, get[time.Time](t, conf, "toml").Format(time.RFC3339Nano))
		assert.Equal(t, want, get[*time.Time](t, conf, "yaml").Format(time.RFC3339Nano))
		assert.Equal(t, written, get[string](t, conf, "toml"))
	}
	_, err := fxconf.Get[time.Time](load(t, fromYAML("v: 08/04/2030")), "v")
	assert.ErrorContains(t, err, "write a date such as 2030-04-08")
}

func TestAKeyThatNamesItselfReadsTheVariable(t *testing.T) {
	for name, text := range map[string]string{
		"application.env": "PORT=${PORT:3000}", "application.yaml": "PORT: ${PORT:3000}", "application.properties": "PORT=${PORT:3000}",
	} {
		resources := files{name: text, "reference.json": `{"url": ":${PORT}"}`}.resources()
		assert.JSONEq(t, `{"PORT": "4000", "url": ":4000"}`, revealed(load(t, resources, fxconf.Env("PORT", "4000"))), name)
		unset := files{name: strings.ReplaceAll(text, "PORT", "UNSET_PORT")}.resources()
		assert.JSONEq(t, `{"UNSET_PORT": "3000"}`, revealed(load(t, unset)), name)
	}
	assert.ErrorContains(t, loadErr(t, fromYAML("UNSET: ${UNSET}")), "UNSET: the value refers to itself")
}

func TestWhatMayHaveBeenMeantOtherwiseGetsAWarningAndASpellingWithoutOne(t *testing.T) {
	for _, c := range []struct{ written, means, warning, spelledOut string }{
		{"${UNSET:-3}", "-3", "for the shell's meaning write ${UNSET:3}, and to keep the \"-\" write ${UNSET:${:-3}}", "${UNSET:${:-3}}"},
		{"${SET:-hunter2}", "v", "write ${SET:default}", "${SET:${:-hunter2}}"},
		{"${UNSET:-}", "-", "write ${UNSET:}", "${UNSET:${:-}}"},
		{"${UNSET:?hunter2}", "?hunter2", "to require it", "${UNSET:${:?hunter2}}"},
		{"${UNSET:+1}", "+1", "move it to a .env file", "${UNSET:${:+1}}"},
		{"${UNSET:=1}", "=1", "write ${UNSET:1}", "${UNSET:${:=1}}"},
		{"${UNSET-http://h}", "//h", "is one name here", "//h"},
		{`\${SET}`, `\v`, "write ${:$}{name}", `${:\}${SET}`},
		{"$${SET}", "$v", "does not escape it", "${:$}${SET}"},
		{"${env:HOME}", "HOME", "for a variable write $env:NAME", "${env:${:HOME}}"},
		{"$evn:hunter2", "$evn:hunter2", "write $env:NAME", "${:$}evn:hunter2"},
		{"$REF:a", "$REF:a", "write $ref:NAME", "${:$}REF:a"},
		{"$sys.a", "$sys.a", "write $sys:NAME", "${:$}sys.a"},
		{"http://$env:SET", "http://$env:SET", "must be the whole value", "http://${:$}env:SET"},
	} {
		conf := load(t, fxconf.Env("SET", "v"), fxconf.Set("a", c.written))
		assert.Equal(t, c.means, get[string](t, conf, "a"))
		if assert.Len(t, conf.Warnings(), 1, c.written) {
			assert.Contains(t, conf.Warnings()[0], c.warning)
			assert.NotContains(t, conf.Warnings()[0], "hunter2")
		}
		conf = load(t, fxconf.Env("SET", "v"), fxconf.Set("a", c.spelledOut))
		assert.Equal(t, c.means, get[string](t, conf, "a"))
		assert.Empty(t, conf.Warnings())
	}
	for _, plain := range []string{"$2a$10$hash", "$5", "$key:x", "${SET:${UNSET}}", "${UNSET:$env:SET}", "${UNSET:a-b}"} {
		assert.Empty(t, load(t, fxconf.Env("SET", "v"), fxconf.Set("a", plain)).Warnings(), plain)
	}
}

func TestTheDefaultsOfASectionGetTheirWarningsWhenItIsBound(t *testing.T) {
	conf := load(t, files{"fxkit-defaults/s.yaml": "a: ${UNSET:-d}"}.resources())
	assert.Empty(t, conf.Warnings())
	get[map[string]string](t, conf, "s")
	assert.Len(t, conf.Warnings(), 1)
}

func TestADoubtfulFileIsReadWithAWarning(t *testing.T) {
	for _, c := range []struct{ ext, text, want, warning string }{
		{"properties", "a=hunter2\na.b=1", `{"b":"1"}`, ":1: a is both a value and a section (see application.properties:2)"},
		{"properties", "a.b=1\na=hunter2", `{"b":"1"}`, ":2: a is both a value and a section (see application.properties:1)"},
		{"properties", `a=\ud83c`, "\"\ufffd\"", ":1: a \\u escape is half"},
		{"properties", "a=1\n#---\nspring.config.activate.on-profile=dev\na=2", `"2"`, ":3: spring.config.activate.on-profile has no effect"},
		{"yaml", "a: 1\n---\nspring:\n  config.activate:\n    on-profile: dev\na: 2", "2", ":5: spring.config.activate.on-profile has no effect"},
		{"yaml", "spring.profiles.active: dev\n---\nspring: {profiles: [dev]}\na: 2", "2", ":3: spring.profiles has no effect"},
		{"yaml", "a: {port:80}", `{"port:80":null}`, ":1: a colon with no space after it"},
		{"yaml", "a:\n[1]\nb: 2", "[1]", ":2: this line is taken as the value of the key above"},
		{"properties", `a="x"`, `"\"x\""`, ":1: the quotes are part of the value"},
		{"env", `a=x\$y`, `"x\\$y"`, `:1: the backslash of \$ is kept`},
	} {
		name := "application." + c.ext
		for how, conf := range map[string]*fxconf.Config{
			"as a layer": load(t, files{name: c.text}.resources()),
			"included":   load(t, files{"reference.conf": `include "part.` + c.ext + `"`, "part." + c.ext: c.text}.resources()),
			"in a store": load(t, files{"part." + c.ext: c.text}.resources(), stores(`{"type": "classpath", "config": {"path": "part.`+c.ext+`"}}`)),
		} {
			assert.Equal(t, c.want, conf.Value("a").String(), c.text)
			warnings := strings.ReplaceAll(strings.Join(conf.Warnings(), "\n"), "part.", "application.")
			assert.Contains(t, warnings, name+c.warning, how)
			assert.Len(t, conf.Warnings(), 1, how)
			assert.NotContains(t, warnings, "hunter2")
		}
	}
}

func TestAChainOfReferencesMayHave2000Links(t *testing.T) {
	for name, link := range map[string]string{"application.yaml": "a%d: $ref:a%d\n", "application.env": "a%d=${a%d}\n", "application.conf": "a%d = ${a%d}\n"} {
		chain := func(links int) fxconf.Option {
			var text strings.Builder
			for i := range links {
				fmt.Fprintf(&text, link, i, i+1)
			}
			return fxconf.Options(files{name: text.String()}.resources(), fxconf.Set(fmt.Sprint("a", links), "end"))
		}
		assert.Equal(t, `"end"`, load(t, chain(2000)).Value("a0").String(), name)
		assert.ErrorContains(t, loadErr(t, chain(2001)), "more than 2000 references wait on one another", name)
	}
}

func TestTooManyValuesAreRefusedBeforeTheyAreAllInMemory(t *testing.T) {
	fill := func(start, item string) string { return start + strings.Repeat(item, 7<<20/len(item)) }
	for _, c := range [][2]string{
		{"yaml", fill("a: [", "1,")}, {"yaml", fill("a:\n", "- 1\n")}, {"yaml", fill("a:\n", "- b: c\n")}, {"yaml", fill("a: &x\n  !!seq [\n", "'x',\n")},
		{"toml", fill("a = [", "1,")}, {"json", fill("[", "1,")}, {"conf", fill("a = [", "1,")}, {"properties", fill("", "a=1\n")}, {"env", fill("", "a=\n")},
	} {
		resources := files{"application." + c[0]: c[1]}.resources()
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		err := loadErr(t, resources)
		runtime.ReadMemStats(&after)
		assert.ErrorContains(t, err, "more than 1048576 values", c[1][:20])
		assert.Less(t, (after.TotalAlloc-before.TotalAlloc)>>20, uint64(320), "MiB for %s", c[1][:20])
	}
}

func TestCommasAndDashesInYAMLTextAreNotValues(t *testing.T) {
	row := strings.Repeat("- [1,2,3,4,5,6,7,8,9", 10)
	for _, start := range []string{"a: |\n", "a:\n- b: >-\n", "a: \"\n", "a: text\n"} {
		text := start + strings.Repeat("    "+row+"\n", 12_000)
		if strings.Contains(start, `"`) {
			text += `  "`
		}
		assert.NoError(t, loadErr(t, fromYAML(text)), start)
	}
}
