package format

import (
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/lazy"
)

var (
	dotEnvBlank   = lazy.Regexp(`^[\s\p{Zs}]*(#[^\n]*[\s\p{Zs}]*)*`)
	dotEnvName    = lazy.Regexp(`^(?:export[ \t]+)?([\pL_][\pL\pN_.-]*)[ \t]*=`)
	dotEnvQuoted  = lazy.Regexp(`^[ \t]*(?:'([^']*)'|"((?s:[^"\\]|\\.)*)")[ \t]*(?:#[^\n]*)?(?:\n|$)`)
	dotEnvComment = lazy.Regexp(`[ \t]#.*`)
)

// parseDotEnv reads NAME=value lines. The usual libraries substitute variables
// into the text and lose the lines, and this parser does neither.
func parseDotEnv(text string, src *tree.Source, scan tree.Scan) (*tree.Node, error) {
	counter := lines{text: text, at: tree.Pos{Source: src, Line: 1}}
	root := tree.New(tree.Object, counter.at)
	unescape := strings.NewReplacer(`\n`, "\n", `\r`, "\r", `\t`, "\t", `\"`, `"`, `\\`, `\`)
	for rest := text; ; {
		if rest = rest[len(dotEnvBlank().FindString(rest)):]; rest == "" {
			return root, nil
		}
		at := counter.pos(len(text) - len(rest))
		name := dotEnvName().FindStringSubmatch(rest)
		if name == nil {
			return nil, at.Errorf("invalid .env line; write NAME=value")
		}
		rest = rest[len(name[0]):]
		start := strings.TrimLeft(rest, " \t")
		if !strings.HasPrefix(start, `"`) && !strings.HasPrefix(start, `'`) {
			var value string
			value, rest, _ = strings.Cut(rest, "\n")
			root.Set(name[1], tree.Text(strings.TrimSpace(dotEnvComment().ReplaceAllString(value, "")), scan, at))
			continue
		}
		quoted := dotEnvQuoted().FindStringSubmatch(rest)
		switch {
		case quoted == nil:
			return nil, at.Errorf("%s: a quoted value must end with its quote", name[1])
		case start[0] == '\'':
			root.Set(name[1], tree.Scalar(tree.String, quoted[1], at))
		default:
			root.Set(name[1], tree.Text(unescape.Replace(quoted[2]), scan, at))
		}
		rest = rest[len(quoted[0]):]
	}
}
