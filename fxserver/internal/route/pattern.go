package route

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/gin-gonic/gin"
)

// Pattern matches paths: some segments, and then the end, any rest, or a regular expression.
type Pattern struct {
	segments []segment

	open bool   // it ends in *
	stem string // what the rest must start with, as in /files/img*
	rest string // the rest's parameter

	regex    *regexp.Regexp
	source   string
	literal  string   // that every match of regex starts with
	numbered []string // param0, param1, ...
}

// segment is literal text, one parameter, or a mix like ":name.json".
type segment struct {
	text  string
	names []string
	mixed *regexp.Regexp
}

var parameter = regexp.MustCompile(`\\:|:(\w+)`)

// Compile reads a route's path below the path at which it is mounted. Unless it is
// a regular expression, the two are joined as segments.
func Compile(mount, text string, isRegex bool) (*Pattern, error) {
	if !utf8.ValidString(mount) || !utf8.ValidString(text) {
		return nil, errors.New("the path is not UTF-8")
	}
	p := &Pattern{}
	if isRegex {
		if err := p.compileRegex(text); err != nil {
			return nil, err
		}
		text = ""
	}
	parts := strings.FieldsFunc(mount+"/"+text, func(r rune) bool { return r == '/' })
	if last := len(parts) - 1; last >= 0 && strings.Contains(text, "*") && strings.Contains(parts[last], "*") {
		p.stem, p.rest, p.open = strings.Cut(parts[last], "*")
		if parts = parts[:last]; strings.Contains(p.stem, ":") || strings.ContainsFunc(p.rest, notInName) {
			return nil, errors.New(`* stands only at the end of a path, as in /files/* or /files/*name; for more, set "regex": true`)
		}
	}
	var names []string
	for _, part := range parts {
		switch {
		case strings.Contains(part, "*"):
			return nil, errors.New(`* stands only at the end of a route's path; use :name for one segment, or set "regex": true`)
		case part == "." || part == ".." || strings.ContainsAny(part, "?#"):
			return nil, fmt.Errorf("no request has %q in its path, so the route would never match", part)
		case strings.HasPrefix(part, "{") && strings.HasSuffix(part, "}"):
			return nil, fmt.Errorf("write the parameter %s as :%s", part, strings.Trim(part, "{}"))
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

func notInName(r rune) bool {
	return r != '_' && (r < '0' || r > '9') && (r < 'a' || r > 'z') && (r < 'A' || r > 'Z')
}

func (p *Pattern) compileRegex(text string) error {
	bare, err := regexp.Compile(text)
	if err == nil {
		p.regex, err = regexp.Compile(`^(?:` + text + `)$`)
	}
	if err != nil {
		return fmt.Errorf("%w; the syntax is Go's, without lookaround or backreferences", err)
	}
	p.source = text
	p.literal, _ = bare.LiteralPrefix()
	if p.literal != "" && p.literal[0] != '/' {
		return errors.New("the expression must match a whole path, which starts with /")
	}
	for i := range p.regex.NumSubexp() {
		p.numbered = append(p.numbered, "param"+strconv.Itoa(i))
	}
	return nil
}

func compileSegment(text string) segment {
	s, expr, end := segment{text: text}, "", 0
	for _, m := range parameter.FindAllStringSubmatchIndex(text, -1) {
		expr, end = expr+regexp.QuoteMeta(text[end:m[0]]), m[1]
		if m[2] < 0 {
			expr += ":"
		} else {
			expr, s.names = expr+"(.+)", append(s.names, text[m[2]:m[3]])
		}
	}
	switch expr += regexp.QuoteMeta(text[end:]); {
	case len(s.names) == 0:
		s.text = strings.ReplaceAll(text, `\:`, ":")
	case expr != "(.+)":
		s.mixed = regexp.MustCompile("^" + expr + "$") // all that varies in it is quoted
	}
	return s
}

// Match appends the parameters to params if the path fits.
func (p *Pattern) Match(path Path, params gin.Params) (_ gin.Params, ok bool) {
	rest := path.Clean
	for i := range p.segments {
		if rest == "" {
			return params, false
		}
		var text string
		text, rest = cutSegment(rest)
		switch s := &p.segments[i]; {
		case s.mixed != nil:
			values := s.mixed.FindStringSubmatch(text)
			if values == nil {
				return params, false
			}
			for i, name := range s.names {
				params = append(params, gin.Param{Key: name, Value: values[i+1]})
			}
		case s.names != nil:
			params = append(params, gin.Param{Key: s.names[0], Value: text})
		case s.text != text:
			return params, false
		}
	}
	switch {
	case p.regex != nil:
		return p.matchRegex(rest, params)
	case !p.open:
		return params, rest == ""
	case p.stem != "" && (rest == "" || !strings.HasPrefix(rest[1:], p.stem)):
		return params, false
	}
	return append(params, gin.Param{Key: p.restName(), Value: Path{rest, path.Slash}.String()}), true
}

func (p *Pattern) restName() string {
	if p.rest == "" {
		return "*"
	}
	return p.rest
}

func (p *Pattern) matchRegex(rest string, params gin.Params) (gin.Params, bool) {
	values := p.regex.FindStringSubmatch(rest)
	if values == nil {
		if values = p.regex.FindStringSubmatch(rest + "/"); values == nil {
			return params, false
		}
	}
	for i, name := range p.regex.SubexpNames()[1:] {
		if params = append(params, gin.Param{Key: p.numbered[i], Value: values[i+1]}); name != "" {
			params = append(params, gin.Param{Key: name, Value: values[i+1]})
		}
	}
	return params, true
}

// Params returns the names of the parameters, in order.
func (p *Pattern) Params() (names []string) {
	for _, s := range p.segments {
		names = append(names, s.names...)
	}
	if p.open {
		return append(names, p.restName())
	} else if p.regex != nil {
		names = append(append(names, p.numbered...), p.regex.SubexpNames()...)
	}
	return names
}

// Fill returns the path with what value gives in place of each parameter. It is not for a regular expression.
func (p *Pattern) Fill(literal func(string) string, value func(name string, isRest bool) string) string {
	text := p.join(func(s segment) string {
		if s.names == nil {
			return literal(s.text)
		}
		return parameter.ReplaceAllStringFunc(s.text, func(written string) string {
			if written[0] != ':' {
				return ":"
			}
			return value(written[1:], false)
		})
	})
	if p.open {
		text += "/" + value(p.restName(), true)
	}
	return Path{Clean: text}.String()
}

// Broad reports whether the pattern ends in * or a regular expression.
func (p *Pattern) Broad() bool { return p.open || p.regex != nil }

// Covers reports whether p is certain to match every path that q matches.
func (p *Pattern) Covers(q *Pattern) bool {
	if len(p.segments) > len(q.segments) {
		return false
	}
	for i, s := range p.segments {
		other := q.segments[i]
		anything := s.names != nil && s.mixed == nil
		if !anything && (s.text != other.text || len(s.names) != len(other.names)) {
			return false
		}
	}
	if p.open && p.stem == "" {
		return true
	}
	return len(p.segments) == len(q.segments) && p.open == q.open && p.stem == q.stem && p.source == q.source
}

func (p *Pattern) join(spell func(segment) string) string {
	var b strings.Builder
	for _, s := range p.segments {
		b.WriteString("/" + spell(s))
	}
	return b.String()
}

func (p *Pattern) String() string {
	text := p.join(func(s segment) string { return s.text })
	switch {
	case p.regex != nil:
		return text + p.source
	case p.open:
		return text + "/" + p.stem + "*" + p.rest
	}
	return Path{Clean: text}.String()
}

// Gin returns the closest pattern that gin accepts, which is what FullPath shows.
func (p *Pattern) Gin() string {
	plain := strings.NewReplacer(":", "_", "*", "_", `\`, "")
	text := p.join(func(s segment) string {
		if s.names != nil && s.mixed == nil {
			return s.text
		}
		return plain.Replace(s.text)
	})
	switch {
	case p.regex != nil:
		return text + "/~" + strings.ReplaceAll(plain.Replace(p.source), "/", "~")
	case p.open && p.stem == "" && p.rest != "":
		return text + "/*" + p.rest
	case p.open && p.stem == "":
		return text + "/*path"
	case p.open:
		return text + "/" + plain.Replace(p.stem) + "_"
	}
	return Path{Clean: text}.String()
}
