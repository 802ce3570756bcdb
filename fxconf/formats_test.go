package fxconf_test

import (
	"fmt"
	"path"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/fxkit/fxkit/fxconf"
)

// samples say the same thing in every format, with shopName on line 3.
func samples() files {
	return files{
		"application.json":       "// shop\n{\n\"shopName\": \"Café\", /* € */\n\"port\": \"$env:NO_PORT:int:80\",\n}",
		"application.yaml":       "# shop\n---\nshopName: Café\nport: $env:NO_PORT:int:80\n",
		"application.toml":       "# shop\n\nshopName = \"Café\"\nport = '$env:NO_PORT:int:80'\n",
		"application.properties": "# shop\nport : $env:NO_PORT:int:80\nshopName=Ca\\\n  fé\n",
		"application.env":        "# shop\nexport port=$env:NO_PORT:int:80 # http\nshopName=\"Café\"\n",
		"application.conf":       "# shop\n\nshopName = Café\nport: \"$env:NO_PORT:int:80\"\n",
	}
}

func encoded(t *testing.T, enc encoding.Encoding, text string) string {
	out, err := enc.NewEncoder().String(text)
	require.NoError(t, err)
	return out
}

func TestEveryFormatReadsTheSameHoweverItWasSaved(t *testing.T) {
	const want = `{"shopName": "Café", "port": 80}`
	for name, text := range samples() {
		t.Run(name, func(t *testing.T) {
			for how, saved := range map[string]string{
				"clean":                 text,
				"BOM":                   "\ufeff" + text,
				"CRLF":                  strings.ReplaceAll(text, "\n", "\r\n"),
				"CR":                    strings.ReplaceAll(text, "\n", "\r"),
				"no last newline":       strings.TrimSpace(text),
				"UTF-16LE":              encoded(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), text),
				"UTF-16BE without mark": encoded(t, unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), text),
			} {
				conf := load(t, files{name: saved}.resources())
				assert.JSONEq(t, want, revealed(conf), how)
				assert.Equal(t, name+":3", conf.Value("shopName").Origin(), how)
			}
			upper := "application" + strings.ToUpper(path.Ext(name))
			assert.JSONEq(t, want, revealed(load(t, files{upper: text}.resources())))
			assert.JSONEq(t, `{}`, revealed(load(t, files{name: ""}.resources())))

			legacy := files{"legacy" + path.Ext(name): encoded(t, charmap.Windows1252, text)}.resources()
			store := `{"type": "classpath", %s "config": {"path": "legacy` + path.Ext(name) + `"}}`
			assert.JSONEq(t, want, revealed(load(t, legacy, stores(fmt.Sprintf(store, `"charset": "cp1252",`)))))
			if name != "application.properties" { // whose encoding is specified
				assert.ErrorContains(t, loadErr(t, legacy, stores(fmt.Sprintf(store, ""))), ":3: not UTF-8; save the file as UTF-8, or name")
			}
		})
	}
}

func TestPropertiesInAnotherScriptAreNotReadAsLatin(t *testing.T) {
	for _, text := range []string{encoded(t, charmap.Windows1251, "a=Привет"), "a=Café \xe9"} {
		assert.ErrorContains(t, loadErr(t, files{"application.properties": text}.resources()), ":1: not UTF-8")
	}
}

func TestWhatEachFormatCanSay(t *testing.T) {
	for _, c := range []struct{ ext, text, want string }{
		{"json", `{"a": {"x": 1}, "a": {"y": "\u00e9"}} // the end`, `{"a": {"x": 1, "y": "é"}}`},
		{"yaml", "base: &b {x: 1, y: 2}\nuse:\n  y: 3\n  <<: *b\nlist: [*b, ~, no, 0x10, 1e3, '5', !!str 6]\n1: |\n  a\n  b\n---\nuse: {z: true}",
			`{"base": {"x":1,"y":2}, "use": {"x":1,"y":3,"z":true}, "list": [{"x":1,"y":2}, null, "no", 16, 1000, "5", "6"], "1": "a\nb\n"}`},
		{"toml", "a.b = 0xff\nday = 2024-01-02\n[t]\nf = 1_0.5\nin = {x = [1, {y = true}]}\n[[r]]\nn = 1\n[r.sub]\nk = 2\n[[r]]\nn = 2",
			`{"a": {"b": 255}, "day": "2024-01-02", "t": {"f": 10.5, "in": {"x": [1, {"y": true}]}}, "r": [{"n": 1, "sub": {"k": 2}}, {"n": 2}]}`},
		{"properties", "db.host=h\n! note \\\ndb.url=x://${db.host}\ncom\\\\.acme=\\u00e9\nempty=", `{"db": {"host": "h", "url": "x://h"}, "com.acme": "é", "empty": ""}`},
		{"yaml", "a: 1\n---\n# b: 2\n---\nc: &größe [$env:?UNSET, ::1]\n\t\nd:\n-\n- x\ty\n---\ne: *größe", `{"a": 1, "c": [null, "::1"], "d": [null, "x\ty"], "e": [null, "::1"]}`},
		{"yaml", "a: ,\nb: ?\nc: 'x'# note\nd: [\n\tx\n\t]\ne: x\u2028y\x1b\nf: '\\ud83c\\udf5e'\ng: \"\\\\ud83c\\\\udf5e\"",
			`{"a": ",", "b": "?", "c": "x", "d": ["x"], "e": "x\u2028y\u001b", "f": "\\ud83c\\udf5e", "g": "\\ud83c\\udf5e"}`},
		{"conf", "a = [1];\nb { c = [2] ; };\nd = ${a};\ne = x;", `{"a": [1], "b": {"c": [2]}, "d": [1], "e": "x;"}`},
		{"env", "A=${UNSET:-\"a b\"}${UNSET:-''}\nB=${DB-PORT:5432}", `{"A": "a b", "B": "5432"}`},
		{"env", "A=1\nA=${A}2\nB=\\${A} \\\\${A}\nC=\"\\$env:A\"\nMY-KEY=k\nD=${MY-KEY}${UNSET:3}", `{"A": "12", "B": "${A} \\12", "C": "$env:A", "MY-KEY": "k", "D": "k3"}`},
		{"env", "A='${B} # kept'\nB=\"two\nlines\\n\\\"\" # gone\nC= a#b \nD=", `{"A": "${B} # kept", "B": "two\nlines\n\"", "C": "a#b", "D": ""}`},
		{"conf", "a = \"\"\"x\"\"\"\"\nb = 1e+2\ninclude(classpath(\"none\"))\nc { l = [1] }\nd = ${c} { l += 2, l += 3 }\ne { me = ${?e} }\nf = [1]\nf += ${f}",
			`{"a": "x\"", "b": 100, "c": {"l": [1]}, "d": {"l": [1, 2, 3]}, "e": {}, "f": [1, [1]]}`},
	} {
		assert.JSONEq(t, c.want, revealed(load(t, files{"application." + c.ext: c.text}.resources())), c.ext)
	}
}

func TestABrokenFileIsNamedWithItsLineAndNeverQuoted(t *testing.T) {
	for _, c := range []struct{ ext, text, want string }{
		{"json", "{\n\"a\": hunter2}", ":2: invalid JSON at column 6: not a number"},
		{"json", "{\n\"a\": \"hunter2\\q\"}", ":2: invalid JSON at column 6: a string is not closed"},
		{"json", "{\n\"a\": \"hunter2\"\n", ":2: invalid JSON: the text ends too early"},
		{"json", "\n[\"hunter2\"]", ":2: the document is an array, but must be an object"},
		{"json", "{}\n\x00hunter2", ":2: holds a zero byte"},
		{"yaml", "a: 1\nb: 'hunter2", ":2: invalid YAML"},
		{"yaml", "a: 1\nb: *hunter2", ":2: an alias names no anchor"},
		{"yaml", "a: 1\nb: !hunter2", ":2: custom YAML tags"},
		{"toml", "a = 1\na = 'hunter2'", ":2: invalid TOML"},
		{"toml", "a = 1\nb = hunter2", ":2: invalid TOML"},
		{"toml", "a = 1\nb = 2024-13-45", ":2: invalid TOML: not a valid date"},
		{"toml", "a = 1\nb = 9223372036854775808", ":2: invalid TOML: an integer does not fit"},
		{"yaml", "a: 1\na: hunter2", `:2: invalid YAML: the key "a" is already set in this mapping (see application.yaml:1)`},
		{"yaml", "a: 1\nb: &hunter2 [*hunter2]", ":2: an alias stands inside"},
		{"yaml", "a:\n\tb: hunter2", ":2: invalid YAML"},
		{"yaml", "a: 1\nb: {password:hunter2}", ":2: a colon with no space after it"},
		{"toml", "a = 1\nb =\u00a0'hunter2'", ":2: invalid TOML: unexpected character U+00C2 'Â' at start of value (line 2 has a no-break space"},
		{"yaml", "a: 1\nb: ! hunter2", ":2: custom YAML tags"},
		{"conf", "a = 1\nb = [1] hunter2;", ":2: cannot join an array with a string"},
		{"env", "A=1\nB=${UNSET_KEY:?ask the admin}", ":2: B: UNSET_KEY is unset or empty, and required: ask the admin"},
		{"properties", "a=1\nb=\\uhunter2", ":2: invalid properties entry"},
		{"env", "A=1\nhunter2", ":2: invalid .env line"},
		{"env", "A=1\nB=\"hunter2", ":2: B: a quoted value must end"},
		{"conf", "a = 1\nb = hunter2@x", ":2: unexpected '@'; put the value in double quotes"},
		{"conf", "a = 1\nb = ${c:hunter2}", ":2: HOCON has no ${path:default}"},
		{"conf", "a = 1\nb = hunter2 [1]", ":2: cannot join an array with a string"},
		{"conf", "a = 1\ninclude url(\"hunter2\")", ":2: include url() is not supported"},
	} {
		err := loadErr(t, files{"application." + c.ext: c.text}.resources())
		if assert.ErrorContains(t, err, "application."+c.ext+c.want, c.text) {
			assert.NotContains(t, err.Error(), "hunter2")
		}
	}
}

func TestIncludesFromFilesAndEveryResourceTree(t *testing.T) {
	dir := files{"disk.properties": "disk=1"}.write(t, t.TempDir())
	conf := load(t,
		files{
			"application.conf": fmt.Sprintf("host = root\nport = 1\ndb { include \"parts/db\" }\ninclude file(%q)", dir+"/disk"),
			"parts/db.conf":    "port = 2\nurl = ${host}\":\"${port}",
		}.resources(),
		files{"parts/db.yaml": "port: 3\nlibrary: ${kept}"}.resources(),
	)
	assert.JSONEq(t, `{"host": "root", "port": 1, "disk": "1", "db": {"port": 2, "url": "root:2", "library": "${kept}"}}`, revealed(conf))
}

func TestInputThatBlowsUpIsRefused(t *testing.T) {
	lines := func(n int, format string) string {
		var b strings.Builder
		for i := range n {
			fmt.Fprintf(&b, format, i+1, i)
		}
		return b.String()
	}
	deep := func(open string) string { return strings.Repeat(open, 100_000) }
	includes := files{"application.conf": `include "0"`}
	chain := files{"application.conf": `include "0"`}
	for i := range 30 {
		chain[fmt.Sprintf("%d.conf", i)] = fmt.Sprintf(`include "%d"`, i+1)
		includes[fmt.Sprintf("%d.conf", i%10)] = strings.Repeat(fmt.Sprintf("include \"%d\"\n", i%10+1), 10)
	}
	for name, c := range map[string]struct {
		files files
		want  string
	}{
		"size":              {files{"application.json": strings.Repeat(" ", fxconf.MaxDocumentSize+1)}, "larger than 8 MiB"},
		"JSON depth":        {files{"application.json": deep("[")}, "nested more than 100 deep"},
		"YAML depth":        {files{"application.yaml": deep("[")}, "nested more than 100 deep"},
		"YAML dashes":       {files{"application.yaml": deep("- ")}, "nested more than 100 deep"},
		"TOML depth":        {files{"application.toml": deep("a.") + "a = 1"}, "nested more than 100 deep"},
		"properties depth":  {files{"application.properties": deep("a.") + "a = 1"}, "nested more than 100 deep"},
		"HOCON depth":       {files{"application.conf": deep("a{")}, "nested more than 100 deep"},
		"HOCON arrays":      {files{"application.conf": "a=" + deep("[")}, "nested more than 100 deep"},
		"placeholder depth": {files{"application.json": `{"a": "` + deep("${") + `"}`}, "nested more than 100 deep"},
		"depth by $ref":     {files{"application.yaml": "a0: 1\n" + lines(200, "a%d: [$ref:a%d]\n")}, "nested more than 100 deep"},
		"include depth":     {chain, "includes are nested more than 20 deep"},
		"include fan-out":   {includes, "includes more than 1000 files"},
		"YAML aliases":      {files{"application.yaml": "a0: &a0 [x]\n" + lines(60, "a%d: &a%[1]d [*a%[2]d, *a%[2]d]\n")}, "expands to more than"},
		"$ref":              {files{"application.yaml": "a0: [x]\n" + lines(60, "a%d: [$ref:a%[2]d, $ref:a%[2]d]\n")}, "expands to more than"},
		"placeholders":      {files{"application.properties": "a0=x\n" + lines(60, "a%d=${a%[2]d}${a%[2]d}\n")}, "expands to more than"},
		"HOCON text":        {files{"application.conf": "a = x\n" + strings.Repeat("a = ${a}${a}\n", 60)}, "expands to more than"},
		"HOCON lists":       {files{"application.conf": "a = [1]\n" + strings.Repeat("a = ${a}${a}\n", 60)}, "expands to more than"},
		"HOCON objects":     {files{"application.conf": "a0 {x = 1}\n" + lines(60, "a%d { l = ${a%[2]d}, r = ${a%[2]d} }\n")}, "expands to more than"},
		"a long chain":      {files{"application.conf": "z = ${a5000}\na0 = 1\n" + lines(5000, "a%d = ${a%d}\n")}, "wait on one another"},
	} {
		t.Run(name, func(t *testing.T) { assert.ErrorContains(t, loadErr(t, c.files.resources()), c.want) })
	}
}

func TestReferenceMessages(t *testing.T) {
	assert.ErrorContains(t, loadErr(t, fromJSON(`{"a": "$ref:b", "b": "${c}", "c": "$ref:a"}`)), "references form a cycle: a -> b -> c -> a")
	assert.EqualError(t, loadErr(t, fromHOCON("a = ${x}\nb.c = [${y}]")),
		"application.conf:1: a: ${x} is neither a key nor an environment variable; define it, or write ${?x} to make it optional\n"+
			"application.conf:2: b.c[0]: ${y} is neither a key nor an environment variable; define it, or write ${?y} to make it optional")
	assert.ErrorContains(t, loadErr(t, fromJSON(`{"a": {"_nullify": "yes"}}`)), "a: _nullify must be true or false")

	warnings := load(t, fromJSON(`{"a": "$env:NOT_SET", "b": "$env:?NOT_SET", "c": "$ref:?gone", "d": "$ref:gone"}`)).Warnings()
	require.Len(t, warnings, 2)
	assert.Contains(t, warnings[0], "application.json:1: a: $NOT_SET is not set")
	assert.Contains(t, warnings[1], "d: $ref:gone is not set")
}

func TestReferencesBeyondTheSample(t *testing.T) {
	conf := load(t, fxconf.Env("A", "1"), fxconf.Env("B", "2"), fxconf.Env("SLY", "$ref:kind"), files{
		"reference.json": `{"kind": "x", "${kind}-key": {"${kind}": 1}, "both": "$env:{A}.{B}:double", "through": "$ref:copy.n", "copy": "$ref:o", "o": {"n": 1},
			"sly": "${SLY}", "late": "${gone:$env:A:int}", "env": {"SELF": "$env:SELF:string:own", "VIA": "$env:B"}, "via": "$env:VIA:int"}`,
		"application.conf": `mixed = "n="${copy.n}" "${both}`,
	}.resources())
	assert.JSONEq(t, `{"kind": "x", "x-key": {"x": 1}, "both": 1.2, "through": null, "copy": {"n": 1}, "o": {"n": 1},
		"sly": "$ref:kind", "late": 1, "env": {"SELF": "own", "VIA": "2"}, "via": 2, "mixed": "n=1 1.2"}`, revealed(conf))
}
