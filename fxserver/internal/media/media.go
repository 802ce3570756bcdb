// Package media matches media types and negotiates with Accept headers.
package media

import (
	"fmt"
	"iter"
	"mime"
	"strings"
)

// Type is a media type. Either half may be *.
type Type struct {
	Main, Sub string
	// params is as it was written, from its first semicolon on.
	params string
}

// String returns the type without its parameters.
func (t Type) String() string { return t.Main + "/" + t.Sub }

// Name returns the type with its parameters, unless it has only a charset. It is "" for the zero Type.
func (t Type) Name() string {
	if t.Main == "" {
		return ""
	}
	for name := range parameters(t.params) {
		if !isCharset(name) {
			return t.String() + t.params
		}
	}
	return t.String()
}

// Parse reads a type from a route. One without a slash is a subtype of any type.
func Parse(text string) (Type, error) {
	t := split(text)
	t.Main, t.Sub = strings.ToLower(t.Main), strings.ToLower(t.Sub)
	if bare, _, _ := strings.Cut(text, ";"); !strings.Contains(bare, "/") {
		t.Main, t.Sub = "*", t.Main
	}
	if t.Main == "" || t.Sub == "" || strings.ContainsAny(t.Main+t.Sub, "/, ") || strings.Contains(t.Main[1:]+t.Sub[1:], "*") {
		return t, fmt.Errorf("%q is not a media type like application/json, text/* or */json", text)
	}
	if _, _, err := mime.ParseMediaType("a/b" + t.params); err != nil {
		return t, fmt.Errorf("the parameters of %q are not like ;version=2", text)
	}
	return t, nil
}

func split(text string) Type {
	bare, _, _ := strings.Cut(text, ";")
	main, sub, _ := strings.Cut(strings.TrimSpace(bare), "/")
	return Type{main, sub, strings.TrimSpace(text[len(bare):])}
}

// cutUnquoted is strings.Cut for a separator outside quotes.
func cutUnquoted(text string, separator byte) (before, after string) {
	quoted := false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\' && quoted:
			i++
		case c == '"':
			quoted = !quoted
		case c == separator && !quoted:
			return text[:i], text[i+1:]
		}
	}
	return text, ""
}

// parameters yields names and values without their quotes, and allocates nothing.
func parameters(text string) iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for rest := text; rest != ""; {
			var pair string
			pair, rest = cutUnquoted(rest, ';')
			name, value, found := strings.Cut(pair, "=")
			if found && !yield(strings.TrimSpace(name), strings.Trim(strings.TrimSpace(value), `"`)) {
				return
			}
		}
	}
}

func (t Type) parameter(wanted string) (string, bool) {
	for name, value := range parameters(t.params) {
		if strings.EqualFold(name, wanted) {
			return value, true
		}
	}
	return "", false
}

func isCharset(name string) bool { return strings.EqualFold(name, "charset") }

func isQuality(name string) bool { return strings.EqualFold(name, "q") }

// Admits reports whether a Content-Type header is of type t, and has its parameters. It may leave the charset out.
func (t Type) Admits(contentType string) bool {
	got := split(contentType)
	if got.Sub == "" || !covers(t.Main, got.Main) || !covers(t.Sub, got.Sub) {
		return false
	}
	for name, want := range parameters(t.params) {
		value, given := got.parameter(name)
		if given && !strings.EqualFold(value, want) || !given && !isCharset(name) && !isQuality(name) {
			return false
		}
	}
	return true
}

// covers also takes a pattern like *+json.
func covers(pattern, name string) bool {
	if suffix, wild := strings.CutPrefix(pattern, "*"); wild {
		return len(name) >= len(suffix) && strings.EqualFold(name[len(name)-len(suffix):], suffix)
	}
	return strings.EqualFold(pattern, name)
}

// Charset returns that parameter of a Content-Type, or "".
func Charset(contentType string) string {
	if !strings.Contains(contentType, ";") {
		return ""
	}
	charset, _ := split(contentType).parameter("charset")
	return charset
}

// ListItems cuts a header at the commas outside quotes, and leaves out empty items.
func ListItems(line string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for rest := line; rest != ""; {
			var item string
			item, rest = cutUnquoted(rest, ',')
			if item := strings.TrimSpace(item); item != "" && !yield(item) {
				return
			}
		}
	}
}
