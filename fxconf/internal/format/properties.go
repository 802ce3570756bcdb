package format

import (
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

const propertiesBlanks = " \t\f"

// parseProperties reads what java.util.Properties does, and nests dotted keys.
// The Go libraries split surrogate pairs and continued keys, and lose the lines.
func parseProperties(text string, src *tree.Source, scan tree.Scan) (*tree.Node, error) {
	r := propertiesReader{rest: strings.ReplaceAll(text, "\r", "\n"), at: tree.Pos{Source: src}, scan: scan}
	root := r.nodes.New(tree.Object, tree.Pos{Source: src, Line: 1})
	for r.rest != "" {
		entry, at := r.entry()
		if entry == "" {
			continue
		}
		writtenKey, writtenValue := splitProperty(entry)
		key, err := unescapeProperty(writtenKey, at)
		if err != nil {
			return nil, err
		}
		value, err := unescapeProperty(writtenValue, at)
		if err != nil {
			return nil, err
		}
		if len(writtenValue) > 1 && writtenValue[0] == '"' && strings.IndexByte(writtenValue[1:], '"') == len(writtenValue)-2 {
			at.Warnf(`the quotes are part of the value, as in Java; remove them, or write \" for the first to keep them`)
		}
		if err := r.set(root, key, r.nodes.Text(value, scan, at)); err != nil {
			return nil, err
		}
	}
	warnOfProfile(root)
	return root, nil
}

type propertiesReader struct {
	rest  string
	at    tree.Pos // of the last row that was taken
	scan  tree.Scan
	nodes tree.Arena
}

func (r *propertiesReader) row() string {
	row, rest, _ := strings.Cut(r.rest, "\n")
	r.rest = rest
	r.at.Line++
	return strings.TrimLeft(row, propertiesBlanks)
}

// entry joins a row with those that continue it. It is empty for a blank row or a comment.
func (r *propertiesReader) entry() (string, tree.Pos) {
	row := r.row()
	at := r.at
	if row == "" || row == `\` || row[0] == '#' || row[0] == '!' {
		return "", at
	}
	var joined strings.Builder
	for (len(row)-len(strings.TrimRight(row, `\`)))%2 == 1 {
		joined.WriteString(row[:len(row)-1])
		row = r.row()
	}
	return joined.String() + row, at
}

// splitProperty cuts at the first =, : or blank that is not escaped. Blanks and one = or : may stand together.
func splitProperty(entry string) (key, value string) {
	for i := 0; i < len(entry); i++ {
		switch entry[i] {
		case '\\':
			i++
		case '=', ':', ' ', '\t', '\f':
			value = strings.TrimLeft(entry[i:], propertiesBlanks)
			if value != "" && (value[0] == '=' || value[0] == ':') {
				value = strings.TrimLeft(value[1:], propertiesBlanks)
			}
			return entry[:i], value
		}
	}
	return entry, ""
}

func unescapeProperty(text string, at tree.Pos) (string, error) {
	if !strings.Contains(text, `\`) {
		return text, nil
	}
	var out strings.Builder
	for {
		plain, escape, _ := strings.Cut(text, `\`)
		out.WriteString(plain)
		if escape == "" {
			return out.String(), nil
		}
		char, size := utf8.DecodeRuneInString(escape)
		switch char {
		case 't':
			char = '\t'
		case 'n':
			char = '\n'
		case 'r':
			char = '\r'
		case 'f':
			char = '\f'
		case 'u':
			char, size = unicodeEscape(escape)
		}
		if size == 0 {
			return "", at.Errorf(`invalid properties entry: \u needs four hexadecimal digits; write \\ for a backslash`)
		}
		if utf16.IsSurrogate(char) {
			at.Warnf(`a \u escape is half of a surrogate pair, and is read as U+FFFD; write both halves, or the character itself`)
		}
		out.WriteRune(char)
		text = escape[size:]
	}
}

// unicodeEscape reads u00e9, or a surrogate pair such as ud83c\udf5e. The size is 0 if that is not there.
func unicodeEscape(text string) (char rune, size int) {
	const unitSize = len("u0000")
	unit := func(text string) (rune, bool) {
		if len(text) < unitSize || text[0] != 'u' {
			return 0, false
		}
		code, err := strconv.ParseUint(text[1:unitSize], 16, 16)
		return rune(code), err == nil
	}
	first, ok := unit(text)
	if !ok {
		return 0, 0
	}
	if next, escaped := strings.CutPrefix(text[unitSize:], `\`); escaped {
		second, _ := unit(next)
		if pair := utf16.DecodeRune(first, second); pair != utf8.RuneError {
			return pair, 2*unitSize + 1
		}
	}
	return first, unitSize
}

// set puts a value at a dotted key. Where a key is both a value and a section, the section wins.
func (r *propertiesReader) set(root *tree.Node, key string, value *tree.Node) error {
	path := tree.ParsePath(key)
	switch {
	case len(path) == 0:
		return value.Errorf("a value has no key; write key=value")
	case len(path) > tree.MaxDepth:
		return value.Errorf("%s", tree.TooDeep)
	case r.nodes.Full():
		return value.Errorf("%s", tree.TooHeavy)
	}
	obj, last := root, len(path)-1
	for i, step := range path[:last] {
		child := obj.Get(step)
		if !child.Is(tree.Object) {
			warnOfDropped(child, path[:i+1], value.Pos)
			child = r.nodes.New(tree.Object, value.Pos)
			obj.SetMember(tree.Field(step, child, r.scan))
		}
		obj = child
	}
	member := tree.Field(path[last], value, r.scan)
	if obj.Add(member) {
		return nil
	}
	if section := obj.Get(path[last]); section.Kind == tree.Object {
		warnOfDropped(value, path, section.Pos)
		return nil
	}
	obj.SetMember(member)
	return nil
}

func warnOfDropped(value *tree.Node, path tree.Path, section tree.Pos) {
	if value != nil {
		value.Warnf(`%s is both a value and a section (see %s), so the value is dropped; rename one, or write \\. for a dot that is part of a key`, path, section)
	}
}
