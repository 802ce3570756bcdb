package resolve

import (
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// template is a text that has been cut at its placeholders.
type template []part

// part is either text or a placeholder.
type part struct {
	text        string
	placeholder *placeholder
}

// placeholder is ${name}, or ${name<operator>word}. The operator is ":" before a
// default. In a .env file it may also be one of the shell's, such as ":-" or "?".
type placeholder struct {
	name, word template
	operator   string
}

// current is the side of the operator that is being read.
func (p *placeholder) current() *template {
	if p.operator == "" {
		return &p.name
	}
	return &p.word
}

func (p *placeholder) write(text string) {
	if text != "" {
		*p.current() = append(*p.current(), part{text: text})
	}
}

// start returns the text that a template starts with, if it does with text.
func (t template) start() string {
	if len(t) == 0 {
		return ""
	}
	return t[0].text
}

func startsWithShellOperator(text string) bool {
	return text != "" && strings.Contains("-?+=", text[:1])
}

// colonless matches the shell's ${NAME-word}. A name in lower case is more likely a key that has a dash.
var colonless = spelling.Pattern(`^([A-Z_][A-Z0-9_]*)([-?+=])[\w.-]*`)

// dashedWithDefault matches ${DB-PORT:5432}, which is one name too.
var dashedWithDefault = spelling.Pattern(`^[A-Z0-9_]+(-[A-Z0-9_]+)+:`)

// templateParser keeps the placeholders that are open, above one that stands for the whole text.
type templateParser struct {
	r     *Resolver
	n     *tree.Node
	shell bool
	rest  string
	open  []*placeholder
}

// parseTemplate cuts text, which stands in n. A ${} and a ${ that is not closed are text.
func (r *Resolver) parseTemplate(n *tree.Node, text string) template {
	whole := &placeholder{operator: ":"} // so that a colon means nothing in it
	p := templateParser{r: r, n: n, shell: inShell(n), rest: text, open: []*placeholder{whole}}
	for p.rest != "" && !r.halted {
		p.step()
	}
	for _, unclosed := range p.open[1:] {
		whole.write("${")
		whole.word = append(whole.word, unclosed.name...)
		whole.write(unclosed.operator)
		whole.word = append(whole.word, unclosed.word...)
	}
	return whole.word
}

func inShell(n *tree.Node) bool { return n.Source != nil && n.Source.Shell }

func opensPlaceholder(text string) bool {
	return strings.HasPrefix(text, "${") && !strings.HasPrefix(text, "${}")
}

func (p *templateParser) take(size int) string {
	text := p.rest[:size]
	p.rest = p.rest[size:]
	return text
}

func (p *templateParser) step() {
	top := p.open[len(p.open)-1]
	switch first := p.rest[0]; {
	case opensPlaceholder(p.rest):
		p.begin()
	case first == '}' && len(p.open) > 1:
		p.take(1)
		p.open = p.open[:len(p.open)-1]
		outer := p.open[len(p.open)-1].current()
		*outer = append(*outer, part{placeholder: top})
		p.r.warnOfShellForm(p.n, top)
	case first == ':' && top.operator == "":
		top.operator = p.take(1)
		if p.shell && len(top.name) > 0 && startsWithShellOperator(p.rest) {
			top.operator += p.take(1)
		}
	case first == '\\':
		p.backslashes(top)
	default:
		if first == '$' && opensPlaceholder(p.rest[1:]) {
			p.r.warnOfEscape(p.n, "$")
		}
		size := strings.IndexAny(p.rest[1:], `$}:\`) + 1
		if size == 0 {
			size = len(p.rest)
		}
		top.write(p.take(size))
	}
}

func (p *templateParser) begin() {
	p.take(len("${"))
	opened := &placeholder{}
	p.open = append(p.open, opened)
	if len(p.open) > tree.MaxDepth {
		p.r.halt(p.n, tree.TooDeep)
	}
	match := colonless().FindStringSubmatch(p.rest)
	switch {
	case match == nil || dashedWithDefault().MatchString(p.rest) || p.r.defines(p.n, match[0]):
	case p.shell:
		opened.write(p.take(len(match[1])))
		opened.operator = p.take(1)
	default:
		p.r.warnOfColonless(p.n, match[1], match[2])
	}
}

// backslashes takes a run of them. Before a placeholder in a .env file, two stand for one, and one makes it text.
func (p *templateParser) backslashes(top *placeholder) {
	run := p.take(len(p.rest) - len(strings.TrimLeft(p.rest, `\`)))
	if !p.shell || !strings.HasPrefix(p.rest, "${") {
		if opensPlaceholder(p.rest) {
			p.r.warnOfEscape(p.n, `\`)
		}
		top.write(run)
		return
	}
	top.write(run[:len(run)/2])
	if len(run)%2 == 1 {
		top.write(p.take(len("${")))
	}
}

// written returns a template's text with only the names in its placeholders, so that it shows no value.
func (t template) written() string {
	var text strings.Builder
	for _, part := range t {
		text.WriteString(part.text)
		if part.placeholder != nil {
			text.WriteString("${" + part.placeholder.name.written() + "}")
		}
	}
	return text.String()
}
