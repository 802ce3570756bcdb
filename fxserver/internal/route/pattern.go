package route

import (
	"regexp"
	"strings"

	"github.com/gin-gonic/gin"
)

// Pattern matches paths: some segments, and then the end, any rest, or a regular expression.
type Pattern struct {
	segments []segment

	open bool   // it ends in *
	stem string // what the rest must start with, as in /files/img*
	rest string // the rest's parameter
	// writtenStem is the stem with its escapes.
	writtenStem string

	regex    *regexp.Regexp
	source   string
	literal  string   // that every match of regex starts with
	numbered []string // param0, param1, ...
}

// segment is literal text, one parameter, or a mix like ":name.json".
type segment struct {
	written string
	text    string // decoded, if it is literal
	names   []string
	mixed   *regexp.Regexp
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
		values = p.regex.FindStringSubmatch(rest + "/")
		if values == nil {
			return params, false
		}
	}
	for i, name := range p.regex.SubexpNames()[1:] {
		params = append(params, gin.Param{Key: p.numbered[i], Value: values[i+1]})
		if name != "" {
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
		return parameter().ReplaceAllStringFunc(s.text, func(written string) string {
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

// Depth counts the segments.
func (p *Pattern) Depth() int { return len(p.segments) }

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
	text := p.join(func(s segment) string { return s.written })
	switch {
	case p.regex != nil:
		return text + p.source
	case p.open:
		return text + "/" + p.writtenStem + "*" + p.rest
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
