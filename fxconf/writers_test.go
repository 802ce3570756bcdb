package fxconf_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"unicode/utf16"
)

// writer makes random values, and writes them in the many ways that each format allows.
type writer struct{ *rand.Rand }

// sample is a text, and the value that it was written from.
type sample struct {
	Text string
	Want map[string]any
}

func samplesOf(format string, count int) []sample {
	all := make([]sample, count)
	for seed := range all {
		w := writer{rand.New(rand.NewPCG(uint64(seed), 1))}
		value := w.object(0, format)
		all[seed] = sample{Want: value, Text: map[string]func(map[string]any) string{
			"json": w.json, "yaml": w.yaml, "toml": w.toml, "properties": w.properties, "env": w.env, "hocon": w.hocon,
		}[format](value)}
	}
	return all
}

func (w writer) oneOf(choices ...string) string { return choices[w.IntN(len(choices))] }
func (w writer) sometimes() bool                { return w.IntN(3) == 0 }

func (w writer) text() string {
	var text strings.Builder
	for range w.IntN(5) {
		text.WriteString(w.oneOf("word", "x", " ", "  ", "\t", "\n", "é", "🍞", "#", " #", ":", ": ", "=", "-", "- ", ",", "?", "!", "*", "&", `\`, `"`, "'", "[", "}", "12", "//"))
	}
	return text.String()
}

func (w writer) object(depth int, format string) map[string]any {
	object := map[string]any{}
	for i := range 1 + w.IntN(4) {
		key := fmt.Sprint("k", i)
		if format != "env" && w.sometimes() {
			key += w.oneOf(" b", "é", ":", "#", "=", "-c", "🍞")
		}
		object[key] = w.value(depth+1, format)
	}
	return object
}

func (w writer) value(depth int, format string) any {
	flat := format == "properties" || format == "env"
	switch kind := w.IntN(10); {
	case kind < 2 && depth < 4 && format != "env":
		return w.object(depth, format)
	case flat || kind < 6:
		return w.text()
	case kind == 6 && depth < 4:
		list := []any{}
		for range w.IntN(4) {
			list = append(list, w.value(depth+1, format))
		}
		return list
	case kind == 7 && format != "toml":
		return nil
	case kind == 8:
		return w.sometimes()
	}
	return float64(w.IntN(4000)-2000) / 4
}

func sortedKeys(object map[string]any) []string { return slices.Sorted(maps.Keys(object)) }

func compact(v any) string {
	data, _ := json.Marshal(v)
	return string(data)
}

// ascii writes what is beyond ASCII as \u escapes, as Java and Python do.
func ascii(text string) string {
	var out strings.Builder
	for _, unit := range utf16.Encode([]rune(text)) {
		if unit < 0x80 {
			out.WriteByte(byte(unit))
		} else {
			fmt.Fprintf(&out, `\u%04x`, unit)
		}
	}
	return out.String()
}

func (w writer) json(object map[string]any) string {
	data, _ := json.MarshalIndent(object, "", w.oneOf("", " ", "\t"))
	if w.sometimes() {
		return ascii(string(data))
	}
	return string(data)
}

func (w writer) yaml(object map[string]any) string {
	var text strings.Builder
	text.WriteString(w.oneOf("", "---\n", "%YAML 1.2\n---\n", "# head\n"))
	for _, key := range sortedKeys(object) {
		text.WriteString(w.yamlBlock(map[string]any{key: object[key]}, ""))
		text.WriteString(w.oneOf("", "", "", "---\n", "---\n# a: 1\n---\n", "...\n"))
	}
	return text.String()
}

func (w writer) yamlBlock(v any, indent string) string {
	var text strings.Builder
	switch v := v.(type) {
	case map[string]any:
		for _, key := range sortedKeys(v) {
			text.WriteString(indent + w.yamlString(key) + ":" + w.yamlValue(v[key], indent, true))
		}
	case []any:
		for _, item := range v {
			text.WriteString(indent + "-" + w.yamlValue(item, indent, false))
		}
	}
	return text.String()
}

func (w writer) yamlValue(v any, indent string, afterKey bool) string {
	end := w.oneOf("\n", "\n", " \n", " # note: [\n", "\n\n")
	switch v := v.(type) {
	case nil:
		return w.oneOf("", " ~", " null") + end
	case string:
		if v != "" && !strings.ContainsAny(v[:1], " \t\n") && !strings.HasSuffix(v, "\n") && w.sometimes() {
			return " |-\n" + indent + "  " + strings.ReplaceAll(v, "\n", "\n"+indent+"  ") + "\n"
		}
		return w.oneOf(" ", "\t") + w.yamlString(v) + end + w.oneOf("", "", "\t\n")
	case map[string]any:
		if !w.sometimes() {
			return end + w.yamlBlock(v, indent+w.oneOf(" ", "  ", "    "))
		}
	case []any:
		if len(v) > 0 && afterKey && w.sometimes() {
			return end + w.yamlBlock(v, indent)
		} else if len(v) > 0 && !w.sometimes() {
			return end + w.yamlBlock(v, indent+"  ")
		}
	}
	return " " + w.oneOf(compact(v), ascii(compact(v))) + end
}

func (w writer) yamlString(text string) string {
	plain := text != "" && strings.Contains("kwx", text[:1]) && text == strings.TrimRight(text, " \t:") &&
		!slices.ContainsFunc([]string{"\n", ": ", ":\t", " #", "\t#"}, func(stop string) bool { return strings.Contains(text, stop) })
	switch {
	case plain && !w.sometimes():
		return text
	case !strings.Contains(text, "\n") && w.sometimes():
		return "'" + strings.ReplaceAll(text, "'", "''") + "'"
	}
	return w.oneOf(compact(text), ascii(compact(text)))
}

func (w writer) key(key string) string {
	if len(key) == 2 && !w.sometimes() {
		return key
	}
	return compact(key)
}

func (w writer) toml(object map[string]any) string { return w.tomlTable(object, "") }

func (w writer) tomlTable(object map[string]any, path string) string {
	var pairs, tables strings.Builder
	for _, key := range sortedKeys(object) {
		name := w.key(key)
		table, isTable := object[key].(map[string]any)
		list, _ := object[key].([]any)
		switch {
		case isTable && w.sometimes():
			for _, inner := range sortedKeys(table) {
				pairs.WriteString(name + w.oneOf(".", " . ") + w.key(inner) + " = " + w.tomlValue(table[inner]) + "\n")
			}
		case isTable && !w.sometimes():
			tables.WriteString("[" + path + name + "]\n" + w.tomlTable(table, path+name+"."))
		case len(list) > 0 && !slices.ContainsFunc(list, func(v any) bool { return compact(v)[0] != '{' }):
			for _, item := range list {
				tables.WriteString("[[" + path + name + "]]\n" + w.tomlTable(item.(map[string]any), path+name+"."))
			}
		default:
			pairs.WriteString(name + w.oneOf("=", " =\t") + w.tomlValue(object[key]) + w.oneOf("\n", " # note\n", "\n\n"))
		}
	}
	return pairs.String() + tables.String()
}

func (w writer) tomlValue(v any) string {
	var parts []string
	switch v := v.(type) {
	case string:
		if !strings.Contains(v, "'") && w.sometimes() {
			return "'''\n" + v + "'''"
		}
	case []any:
		for _, item := range v {
			parts = append(parts, w.tomlValue(item)+w.oneOf(",", ", ", ", # note\n"))
		}
		return "[" + strings.Join(parts, "") + "]"
	case map[string]any:
		for _, key := range sortedKeys(v) {
			parts = append(parts, w.key(key)+" = "+w.tomlValue(v[key]))
		}
		return "{" + strings.Join(parts, ", ") + "}"
	}
	return compact(v)
}

func (w writer) properties(object map[string]any) string { return w.propertiesBelow(object, "") }

func (w writer) propertiesBelow(object map[string]any, prefix string) string {
	var text strings.Builder
	for _, key := range sortedKeys(object) {
		switch v := object[key].(type) {
		case map[string]any:
			text.WriteString(w.propertiesBelow(v, prefix+key+"."))
		case string:
			text.WriteString(w.oneOf("", "", " \t", "# note \\\n", "! note\n\n"))
			text.WriteString(w.property(prefix+key) + w.oneOf("=", ":", " = ", " ", "\t: ") + w.property(v) + w.oneOf("\n", "\r\n"))
		}
	}
	return text.String()
}

func (w writer) property(text string) string {
	escape := strings.NewReplacer("\n", `\n`, "\t", `\t`, " ", `\ `, `\`, `\\`, "=", `\=`, ":", `\:`)
	var out strings.Builder
	for i, r := range text {
		if i > 0 && w.IntN(8) == 0 {
			out.WriteString("\\\n   ")
		}
		char := escape.Replace(string(r))
		out.WriteString(w.oneOf(char, ascii(char)))
	}
	return out.String()
}

// env writes only what the shell reads too. Each value is made of its own text and placeholders that give the rest.
func (w writer) env(object map[string]any) string {
	text := "SET=word\nEMPTY=\n"
	for _, key := range sortedKeys(object) {
		value := object[key].(string)
		var written string
		if !strings.Contains(value, "'") && w.sometimes() {
			written = "'" + value + "'"
		} else {
			written = `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(value) + `"`
			written = strings.ReplaceAll(written, "word", w.oneOf("${SET}", "${SET:-no}", "${SET:?no}", "${UNSET:-word}", "${EMPTY:-word}",
				"${EMPTY-no}word", "${UNSET-word}", "${SET:+word}", "${EMPTY:+no}word", "${UNSET:-${SET}}", "${SET:-${UNSET:?no}}"))
			if w.sometimes() {
				written = written[:len(written)-1] + `\${SET}\$"`
				object[key] = value + "${SET}$"
			}
		}
		text += w.oneOf("", "export ", "# note\n", "\n  ") + key + "=" + written + w.oneOf("\n", " # note\n")
	}
	object["SET"], object["EMPTY"] = "word", ""
	return text
}

func (w writer) hocon(object map[string]any) string {
	var text strings.Builder
	for _, key := range sortedKeys(object) {
		inner, isObject := object[key].(map[string]any)
		switch {
		case isObject && w.sometimes():
			for _, below := range sortedKeys(inner) {
				text.WriteString(w.key(key) + "." + w.key(below) + " = " + w.hoconValue(inner[below]) + "\n")
			}
		case isObject:
			text.WriteString(w.key(key) + w.oneOf(" ", " = ", ":") + w.hoconValue(inner) + "\n")
		default:
			if w.sometimes() {
				text.WriteString(w.key(key) + " = overridden\n")
			}
			text.WriteString(w.key(key) + w.oneOf("=", " : ") + w.hoconValue(object[key]) + w.oneOf("\n", ",\n", " // note\n", " # note\n"))
		}
	}
	return text.String()
}

func (w writer) hoconValue(v any) string {
	switch v := v.(type) {
	case string:
		if !strings.Contains(v, `"`) && w.sometimes() {
			return `"""` + v + `"""`
		} else if rest, ok := strings.CutPrefix(v, "word"); ok {
			return "word" + compact(rest)
		}
	case []any:
		text := "["
		for _, item := range v {
			text += w.hoconValue(item) + w.oneOf(",", "\n", " # note\n")
		}
		return text + "]"
	case map[string]any:
		return "{\n" + w.hocon(v) + "}"
	}
	return compact(v)
}
