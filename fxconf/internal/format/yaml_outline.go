package format

import (
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// yamlOutline skims a text for its values. The library builds all of a document before it
// returns, at some 200 bytes for a value that takes two to write, so the limits are checked first.
//
// It skips comments and scalars, and counts what is left: dashes, colons, commas and brackets.
// Where it is in doubt it counts less, since the exact check follows the parse.
type yamlOutline struct {
	values int
	flow   int  // open brackets and braces
	quote  byte // of a scalar that goes on in the next line
	// Lines that are indented beyond scalarIndent go on with a block or plain scalar. It is -1 outside one.
	scalarIndent int
}

// excessYAML returns the limit that a text exceeds and the line where it does, or "".
func excessYAML(text string) (line int, excess string) {
	o := yamlOutline{scalarIndent: -1}
	for row := range strings.Lines(text) {
		line++
		excess = o.skim(row)
		if excess != "" {
			return line, excess
		}
	}
	return 0, ""
}

// inFlow reports whether text ends inside brackets or braces, and outside quotes.
func inFlow(text string) bool {
	o := yamlOutline{scalarIndent: -1}
	for row := range strings.Lines(text) {
		o.skim(row)
	}
	return o.flow > 0 && o.quote == 0
}

func (o *yamlOutline) skim(row string) (excess string) {
	indent := len(row) - len(strings.TrimLeft(row, " "))
	if o.scalarIndent >= 0 && (indent > o.scalarIndent || strings.TrimSpace(row) == "") {
		return ""
	}
	o.scalarIndent = -1
	// owner is the column of the dash or key that the next value belongs to, and start that of the last scalar.
	owner := indent - 1
	start := indent
	dashes := 0
	plain := false // inside a plain scalar
	for i := indent; i < len(row); i++ {
		c := row[i]
		spaced := i+1 == len(row) || row[i+1] <= ' '
		switch {
		case o.quote != 0:
			i = o.skipQuoted(row, i)
		case c <= ' ':
		case c == '#' && (i == 0 || row[i-1] <= ' '):
			i = len(row)
		case o.flow > 0 && (c == ',' || c == ']' || c == '}'):
			plain = false
			o.endItem(c)
		case c == ':' && (spaced || o.flow > 0 && !plain):
			plain, owner = false, start
			if o.flow == 0 {
				o.values++
			}
		case plain:
		case c == '[' || c == '{':
			o.flow++
			o.values++
		case (c == '-' || c == '?') && spaced:
			owner = i
			dashes++
			o.values++
		case i == 0 && strings.HasPrefix(row, "---"):
			i += 2
			o.values++
		case c == '&' || c == '!': // an anchor or a tag
			for i+1 < len(row) && !strings.Contains(" \t\n,]}", row[i+1:i+2]) {
				i++
			}
		case c == '"' || c == '\'':
			start, o.quote = i, c
		default:
			start, plain = i, true
		}
		switch {
		case o.flow+dashes > tree.MaxDepth+1:
			return tree.TooDeep
		case o.values > tree.MaxValues:
			return tree.TooHeavy
		}
	}
	if plain && o.flow == 0 { // the | or > of a block scalar is taken for a plain one
		o.scalarIndent = max(owner, 0)
	}
	return ""
}

func (o *yamlOutline) endItem(c byte) {
	if c == ',' {
		o.values++
		return
	}
	o.flow--
}

// skipQuoted returns the index of the quote that ends the scalar, or else the row's length.
func (o *yamlOutline) skipQuoted(row string, i int) int {
	for ; i < len(row); i++ {
		switch {
		case row[i] == '\\' && o.quote == '"':
			i++
		case row[i] == o.quote: // a doubled ' ends the scalar, and starts it again
			o.quote = 0
			return i
		}
	}
	return i
}
