// Package format parses configuration files into trees, with a line on every value.
//
// No error quotes a value, since the file may hold secrets.
package format

import (
	"fmt"
	"path"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// Format is the name of a file format.
type Format string

// The formats. Package hocon parses HOCON, which needs to read other files.
const (
	JSON       Format = "json"
	YAML       Format = "yaml"
	TOML       Format = "toml"
	Properties Format = "properties"
	DotEnv     Format = "env"
	HOCON      Format = "hocon"
	Raw        Format = "raw"
)

// Extensions lists the known file extensions. Files that differ only in
// extension are merged in this order.
func Extensions() []string {
	return []string{".env", ".properties", ".toml", ".yml", ".yaml", ".jsonc", ".json", ".hocon", ".conf"}
}

// Of tells a file's format by its extension, in any letter case.
func Of(name string) (Format, bool) {
	ext := path.Ext(name)
	if strings.HasPrefix(strings.ToLower(path.Base(name)), ".env.") { // such as .env.local
		if f, err := Named(ext[1:]); err == nil && f != Raw {
			return f, true
		}
		return DotEnv, true
	}
	f, err := Named(strings.TrimPrefix(ext, "."))
	return f, err == nil && f != Raw
}

// Named returns the format that a user calls name.
func Named(name string) (Format, error) {
	switch f := Format(strings.ToLower(name)); f {
	case JSON, YAML, TOML, Properties, DotEnv, HOCON, Raw:
		return f, nil
	case "jsonc":
		return JSON, nil
	case "yml":
		return YAML, nil
	case "dotenv", ".env":
		return DotEnv, nil
	case "conf":
		return HOCON, nil
	}
	return "", fmt.Errorf("no format is named %q%s", name,
		spelling.Hint(name, []string{"json", "yaml", "toml", "properties", "env", "hocon", "raw"}))
}

// Parse parses text in any format but HOCON. A text without values gives an empty object.
func Parse(f Format, text string, src *tree.Source, scan tree.Scan) (*tree.Node, error) {
	root, err := parse(f, text, src, scan)
	if err != nil {
		return nil, fmt.Errorf("%w%s", err, unseenCause(f, text))
	}
	return root, nil
}

// unseenCause names what is hard to see in a text that was pasted, and may be why it is refused.
func unseenCause(f Format, text string) string {
	lineOf := func(offset int) int { return 1 + strings.Count(text[:offset], "\n") }
	if strings.HasPrefix(text, "```") {
		return " (line 1 is a Markdown fence; remove it, and the closing one)"
	}
	if i := strings.Index(text, "\u00a0"); i >= 0 {
		return fmt.Sprintf(" (line %d has a no-break space, which does not count as a space)", lineOf(i))
	}
	if i := strings.Index(text, "\n\t"); i >= 0 && f == YAML {
		return fmt.Sprintf(" (line %d is indented with a tab; use spaces)", lineOf(i+1))
	}
	return ""
}

func parse(f Format, text string, src *tree.Source, scan tree.Scan) (*tree.Node, error) {
	switch f {
	case JSON:
		return ParseJSON(text, tree.Pos{Source: src, Line: 1}, scan)
	case YAML:
		return parseYAML(text, src, scan)
	case TOML:
		return parseTOML(text, src, scan)
	case Properties:
		return parseProperties(text, src, scan)
	case DotEnv:
		return parseDotEnv(text, src, scan)
	default:
		return tree.Scalar(tree.String, text, tree.Pos{Source: src}), nil
	}
}

// lines turns ascending byte offsets into line numbers.
type lines struct {
	text   string
	offset int
	at     tree.Pos
}

func (l *lines) pos(offset int) tree.Pos {
	if offset > l.offset {
		l.at.Line += strings.Count(l.text[l.offset:offset], "\n")
		l.offset = offset
	}
	return l.at
}
