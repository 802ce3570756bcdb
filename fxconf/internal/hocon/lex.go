package hocon

import (
	"encoding/json"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/fxkit/fxkit/fxconf/internal/format"
	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// reserved characters cannot stand in unquoted text.
const reserved = "$\"{}[]:=,+#`^?!@*&\\"

// scanner reads the smallest pieces of the text. After its first error it acts
// as if the text had ended, so callers need not check at every step.
type scanner struct {
	rest string
	at   tree.Pos
	err  error
}

func (s *scanner) fail(format string, args ...any) { s.failAt(s.at, format, args...) }

func (s *scanner) failAt(at tree.Pos, format string, args ...any) {
	if s.err == nil {
		s.err, s.rest = at.Errorf(format, args...), ""
	}
}

func (s *scanner) has(prefix string) bool { return strings.HasPrefix(s.rest, prefix) }

func (s *scanner) take(n int) string {
	text := s.rest[:n]
	s.rest = s.rest[n:]
	s.at.Line += strings.Count(text, "\n")
	return text
}

func (s *scanner) accept(prefix string) bool {
	if !s.has(prefix) {
		return false
	}
	s.take(len(prefix))
	return true
}

func (s *scanner) until(stop func(rune) bool) string {
	n := strings.IndexFunc(s.rest, stop)
	if n < 0 {
		n = len(s.rest)
	}
	return s.take(n)
}

func isSpace(r rune) bool {
	if r > ' ' && r < utf8.RuneSelf {
		return false
	}
	return r == ' ' || r == '\ufeff' || r >= '\t' && r <= '\r' || r >= 0x1c && r <= 0x1f || unicode.Is(unicode.Z, r)
}

// blanks takes white space up to the end of the line.
func (s *scanner) blanks() string {
	return s.until(func(r rune) bool { return r == '\n' || !isSpace(r) })
}

func (s *scanner) atComment() bool { return s.has("#") || s.has("//") }

// gap skips white space and comments, and reports whether it passed the end of a line.
func (s *scanner) gap() bool {
	for line := s.at.Line; ; {
		s.until(func(r rune) bool { return !isSpace(r) })
		if !s.atComment() {
			return s.at.Line > line
		}
		s.until(func(r rune) bool { return r == '\n' })
	}
}

// unquoted takes a run of unquoted text, which is empty if none starts here.
func (s *scanner) unquoted() string {
	n := 0
	if s.rest != "" && (s.rest[0] == '-' || s.rest[0] >= '0' && s.rest[0] <= '9') {
		// The + of an exponent is the one reserved character that needs no quotes.
		number := s.rest[:len(s.rest)-len(strings.TrimLeft(s.rest, "0123456789eE+-."))]
		if format.IsDecimal(number) {
			n = len(number)
		}
	}
	for n < len(s.rest) && !strings.HasPrefix(s.rest[n:], "//") {
		r, size := utf8.DecodeRuneInString(s.rest[n:])
		if isSpace(r) || strings.ContainsRune(reserved, r) {
			break
		}
		n += size
	}
	return s.take(n)
}

// quoted takes the string that starts here.
func (s *scanner) quoted() string {
	if s.has(`"""`) {
		end := strings.Index(s.rest[3:], `"""`)
		if end < 0 {
			s.fail(`a multi-line string is not closed; end it with """`)
			return ""
		}
		for end += 6; end < len(s.rest) && s.rest[end] == '"'; { // extra quotes belong to the string
			end++
		}
		return s.take(end)[3 : end-3]
	}
	for i := 1; i < len(s.rest) && s.rest[i] != '\n'; i++ {
		switch s.rest[i] {
		case '\\':
			i++
		case '"':
			if plain := s.rest[1:i]; !strings.ContainsFunc(plain, func(r rune) bool { return r < ' ' || r == '\\' }) {
				s.take(i + 1)
				return plain
			}
			var text string
			if json.Unmarshal([]byte(s.rest[:i+1]), &text) != nil {
				s.fail(`a string holds a tab or a bad escape; write \t for a tab and \\ for a backslash`)
				return ""
			}
			s.take(i + 1)
			return text
		}
	}
	s.fail(`a string is not closed on its line; end it with ", or use """ for several lines`)
	return ""
}

// next names the coming character for an error, unless it could be part of a secret's text.
func (s *scanner) next() string {
	switch {
	case s.rest == "":
		return "the end of the text"
	case s.has("\n"):
		return "the end of the line"
	case strings.ContainsRune(reserved, rune(s.rest[0])):
		return "'" + s.rest[:1] + "'"
	}
	return "text"
}

// path takes a key, or the inside of a substitution.
func (s *scanner) path() tree.Path {
	var (
		path    tree.Path
		key     strings.Builder
		started bool
	)
	end := func() {
		if !started {
			s.fail(`expected a key, found %s; quote a key that is empty or has a leading, trailing or doubled dot`, s.next())
		}
		path = append(path, key.String())
		if len(path) > tree.MaxDepth {
			s.fail("%s", tree.TooDeep)
		}
		key.Reset()
		started = false
	}
	for blanks := ""; s.err == nil; blanks = s.blanks() {
		if s.has(`"`) {
			key.WriteString(blanks + s.quoted())
			started = true
			continue
		}
		text := s.unquoted()
		if text == "" {
			break
		}
		for i, part := range strings.Split(blanks+text, ".") {
			if i > 0 {
				end()
			}
			key.WriteString(part)
			started = started || part != ""
		}
	}
	end()
	return path
}
