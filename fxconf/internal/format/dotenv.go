package format

import (
	"slices"
	"strings"
	"unicode"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// parseDotEnv reads NAME=value lines. The usual libraries substitute variables
// into the text and lose the lines, and this parser does neither.
func parseDotEnv(text string, src *tree.Source, scan tree.Scan) (*tree.Node, error) {
	src.Shell, src.Earlier = true, map[int]*tree.Node{}
	r := dotEnvReader{lines: lines{text: text, at: tree.Pos{Source: src, Line: 1}}, rest: text, scan: scan}
	root := r.nodes.New(tree.Object, r.at)
	root.Members = slices.Grow(root.Members, min(strings.Count(text, "="), strings.Count(text, "\n")+1, tree.MaxValues))
	for r.skipComments(); r.rest != ""; r.skipComments() {
		at := r.pos(len(text) - len(r.rest))
		name, ok := r.name()
		if !ok {
			return nil, at.Errorf("invalid .env line; write NAME=value")
		}
		value, ok := r.value(at)
		switch {
		case !ok:
			return nil, at.Errorf("%s: a quoted value must end with its quote", name)
		case r.nodes.Full():
			return nil, at.Errorf("%s", tree.TooHeavy)
		}
		if !root.Add(tree.Member{Key: name, Value: value}) {
			src.Earlier[at.Line] = root.Get(name)
			root.Set(name, value)
		}
	}
	return root, nil
}

// quotedWord matches ${A:-"word"}, whose quotes the shell removes.
var quotedWord = spelling.Pattern(`(\$\{\w+:?[-=+?])(?:"([^"]*)"|'([^'$]*)')\}`)

type dotEnvReader struct {
	lines
	rest  string
	scan  tree.Scan
	nodes tree.Arena
}

func (r *dotEnvReader) skipComments() {
	r.rest = strings.TrimLeftFunc(r.rest, unicode.IsSpace)
	for strings.HasPrefix(r.rest, "#") {
		_, r.rest, _ = strings.Cut(r.rest, "\n")
		r.rest = strings.TrimLeftFunc(r.rest, unicode.IsSpace)
	}
}

// name takes all up to the = sign.
func (r *dotEnvReader) name() (name string, ok bool) {
	name, r.rest, ok = strings.Cut(r.rest, "=")
	name = strings.TrimRight(name, " \t")
	if strings.HasPrefix(name, "export ") || strings.HasPrefix(name, "export\t") {
		name = strings.TrimLeft(name[len("export"):], " \t")
	}
	for i, c := range name {
		follows := unicode.IsNumber(c) || c == '.' || c == '-'
		ok = ok && (unicode.IsLetter(c) || c == '_' || i > 0 && follows)
	}
	return name, ok && name != ""
}

func (r *dotEnvReader) value(at tree.Pos) (_ *tree.Node, ok bool) {
	start := strings.TrimLeft(r.rest, " \t")
	switch {
	case strings.HasPrefix(start, `'`):
		text, ok := r.quoted(start)
		return r.nodes.Scalar(tree.String, text, at), ok
	case strings.HasPrefix(start, `"`):
		text, ok := r.quoted(start)
		scan := r.scan
		if strings.HasPrefix(text, `\$`) { // so \$env:A is plain text
			scan &^= tree.ScanReferences
		}
		return r.nodes.Text(unescapeDotEnv(text, scan), scan, at), ok
	}
	var text string
	text, r.rest, _ = strings.Cut(r.rest, "\n")
	text, _, _ = strings.Cut(text, " #")
	text, _, _ = strings.Cut(text, "\t#")
	if strings.Count(text, `\$`) > strings.Count(text, `\${`) && r.scan != 0 {
		at.Warnf(`the backslash of \$ is kept here, though the shell drops it; put the value in single quotes, with or without it`)
	}
	if r.scan&tree.ScanPlaceholders != 0 && strings.Contains(text, "${") {
		text = quotedWord().ReplaceAllString(text, "$1$2$3}")
	}
	return r.nodes.Text(strings.TrimSpace(text), r.scan, at), true
}

// quoted takes the value that text starts with, and the comment after it.
func (r *dotEnvReader) quoted(text string) (inside string, ok bool) {
	end := 1
	for ; end < len(text) && text[end] != text[0]; end++ {
		if text[end] == '\\' && text[0] == '"' {
			end++
		}
	}
	if end >= len(text) {
		return "", false
	}
	var after string
	after, r.rest, _ = strings.Cut(text[end+1:], "\n")
	after = strings.TrimLeft(after, " \t")
	return text[1:end], after == "" || after[0] == '#'
}

// unescapeDotEnv reads the inside of double quotes. The backslashes just before
// a placeholder are left to the resolver, which needs them to tell \${A} from ${A}.
func unescapeDotEnv(text string, scan tree.Scan) string {
	var out strings.Builder
	for {
		start := strings.IndexByte(text, '\\')
		if start < 0 {
			return out.String() + text
		}
		rest := strings.TrimLeft(text[start:], `\`)
		backslashes := len(text) - start - len(rest)
		out.WriteString(text[:start])
		text = rest
		if strings.HasPrefix(rest, "${") && scan&tree.ScanPlaceholders != 0 {
			out.WriteString(strings.Repeat(`\`, backslashes))
			continue
		}
		out.WriteString(strings.Repeat(`\`, backslashes/2))
		if backslashes%2 == 0 {
			continue
		}
		// A quoted text cannot end in half an escape, so rest has a character.
		if i := strings.IndexByte(`nrt"$`, rest[0]); i >= 0 {
			out.WriteByte("\n\r\t\"$"[i])
			text = rest[1:]
		} else {
			out.WriteByte('\\')
		}
	}
}
