package route

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"regexp/syntax"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

var (
	parameter = spelling.Pattern(`\\:|:(\w+)`)
	escapes   = spelling.Pattern(`(?:%[[:xdigit:]]{2})+`)
	// The first two alternatives skip what only looks like an escape.
	escapesInRegex = spelling.Pattern(`\\[^%]|\[(?:\\.|\[:\w+:\]|[^\]])*\]|(?:\\?%[[:xdigit:]]{2})+`)

	// How other routers write parameters and their types.
	bracedParameter = spelling.Pattern(`[{<](?:\w+:)?([A-Za-z_]\w*)[^{}<>]*[}>]`)
	typedParameter  = spelling.Pattern(`(?:^|[^\\]):\w+(?:::|[(<{\[])|(?:^|[^\\])::\w`)
	adjacent        = spelling.Pattern(`(?:^|[^\\]):\w+:\w`)
)

// Compile reads a route's path below the path at which it is mounted. Unless it is a regular
// expression, the two are joined as segments. Percent-escapes stand for their characters, as in a request.
func Compile(mount, text string, isRegex bool) (*Pattern, error) {
	if err := errors.Join(checkText(mount), checkText(text)); err != nil {
		return nil, err
	}
	p := &Pattern{}
	if isRegex {
		if err := p.compileRegex(text); err != nil {
			return nil, err
		}
		text = ""
	}
	joined := strings.NewReplacer("%2F", "/", "%2f", "/").Replace(mount + "/" + text)
	parts := strings.FieldsFunc(joined, func(r rune) bool { return r == '/' })
	if last := len(parts) - 1; last >= 0 && strings.Contains(text, "*") && strings.Contains(parts[last], "*") {
		if err := p.compileRest(parts[last]); err != nil {
			return nil, err
		}
		parts = parts[:last]
	}
	var names []string
	for _, part := range parts {
		if err := checkSegment(part); err != nil {
			return nil, err
		}
		s := compileSegment(part)
		for _, name := range s.names {
			if slices.Contains(names, name) {
				return nil, fmt.Errorf("the parameter :%s stands twice; rename one", name)
			}
			names = append(names, name)
		}
		p.segments = append(p.segments, s)
	}
	return p, nil
}

func checkText(text string) error {
	switch decoded := unescape(text); {
	case !utf8.ValidString(text) || !utf8.ValidString(decoded):
		return errors.New("the path is not UTF-8; write a plain % as %25")
	case strings.ContainsFunc(decoded, func(r rune) bool { return r < ' ' || r == 0x7f }):
		return errors.New("no request has a control character in its path, so the route would never match")
	case strings.TrimFunc(text, unicode.IsSpace) != text:
		return fmt.Errorf("the path %q begins or ends with a space; remove it, or write it as %%20", text)
	case strings.HasPrefix(strings.TrimPrefix(strings.TrimPrefix(text, "http"), "s"), "://"):
		return errors.New(`the path holds a scheme and a host; leave the first out, and put the second into "host"`)
	}
	return nil
}

func checkSegment(part string) error {
	switch decoded := unescape(part); {
	case strings.Contains(part, "*"):
		return errors.New(`* stands only at the end of a route's path; use :name for one segment, or set "regex": true`)
	case typedParameter().MatchString(part):
		return fmt.Errorf(`a parameter has no type or expression, so %q would not match what it seems to; write :name alone, or set "regex": true`, part)
	case decoded == "." || decoded == ".." || strings.ContainsAny(part, "?#"):
		return fmt.Errorf("no request has %q in its path, so the route would never match", part)
	case bracedParameter().MatchString(part):
		found := bracedParameter().FindStringSubmatch(part)
		return fmt.Errorf("write the parameter %s as :%s", found[0], found[1])
	case adjacent().MatchString(part):
		return fmt.Errorf(`nothing separates the parameters in %q; put a backslash before a plain colon`, part)
	}
	return nil
}

func unescape(text string) string {
	if !strings.Contains(text, "%") {
		return text
	}
	return escapes().ReplaceAllStringFunc(text, func(run string) string {
		decoded, _ := url.PathUnescape(run) // the expression has checked it
		return decoded
	})
}

func (p *Pattern) compileRest(last string) error {
	p.writtenStem, p.rest, p.open = strings.Cut(last, "*")
	p.stem = unescape(p.writtenStem)
	if strings.ContainsAny(p.writtenStem, ":?#") || strings.ContainsFunc(p.rest, notInName) {
		return errors.New(`* stands only at the end of a path, as in /files/* or /files/*name; for more, set "regex": true`)
	}
	return nil
}

func notInName(r rune) bool {
	return r != '_' && (r < '0' || r > '9') && (r < 'a' || r > 'z') && (r < 'A' || r > 'Z')
}

func compileSegment(written string) segment {
	s := segment{written: written, text: written}
	expr, end := "", 0
	for _, m := range parameter().FindAllStringSubmatchIndex(written, -1) {
		expr += regexp.QuoteMeta(unescape(written[end:m[0]]))
		end = m[1]
		if m[2] < 0 {
			expr += ":"
		} else {
			expr += "(.+)"
			s.names = append(s.names, written[m[2]:m[3]])
		}
	}
	expr += regexp.QuoteMeta(unescape(written[end:]))
	switch {
	case len(s.names) == 0:
		s.written = strings.ReplaceAll(written, `\:`, ":")
		s.text = unescape(s.written)
	case expr != "(.+)":
		s.mixed = regexp.MustCompile("^" + expr + "$") // all that varies in it is quoted
	}
	return s
}

func (p *Pattern) compileRegex(text string) error {
	expr := escapesInRegex().ReplaceAllStringFunc(text, func(found string) string {
		if run := strings.ReplaceAll(found, `\`, ""); strings.HasPrefix(run, "%") {
			return "(?:" + regexp.QuoteMeta(unescape(run)) + "|" + run + ")"
		}
		return found
	})
	bare, err := regexp.Compile(expr)
	if err == nil {
		p.regex, err = regexp.Compile(`^(?:` + expr + `)$`)
	}
	if err != nil {
		return fmt.Errorf("%w; the syntax is Go's, without lookaround or backreferences", err)
	}
	if !mayBeginPath(expr) {
		return errors.New("the expression must match a whole path, which starts with /")
	}
	p.source = text
	p.literal, _ = bare.LiteralPrefix()
	for i := range p.regex.NumSubexp() {
		p.numbered = append(p.numbered, "param"+strconv.Itoa(i))
	}
	return nil
}

// mayBeginPath reports whether an expression, which compiles, can match a slash first, or nothing at all.
func mayBeginPath(expr string) bool {
	parsed, _ := syntax.Parse(expr, syntax.Perl)
	program, _ := syntax.Compile(parsed.Simplify())
	for reached, i := []uint32{uint32(program.Start)}, 0; i < len(reached); i++ { //nolint:gosec // an index into the program
		var next []uint32
		switch step := program.Inst[reached[i]]; step.Op {
		case syntax.InstAlt, syntax.InstAltMatch:
			next = []uint32{step.Out, step.Arg}
		case syntax.InstCapture, syntax.InstEmptyWidth, syntax.InstNop:
			next = []uint32{step.Out}
		case syntax.InstFail:
		default:
			if step.Op == syntax.InstMatch || step.MatchRune('/') {
				return true
			}
		}
		reached = append(reached, slices.DeleteFunc(next, func(pc uint32) bool { return slices.Contains(reached, pc) })...)
	}
	return false
}
