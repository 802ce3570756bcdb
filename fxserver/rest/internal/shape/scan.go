package shape

import (
	"bytes"
	"encoding/json"
)

// scanner moves through JSON that encoding/json has found valid, and so checks nothing itself.
// encoding/json cannot tell a caller where a value begins, which defaults at any depth need, but through its slow Token.
type scanner struct {
	data []byte
	at   int
}

// peek returns the first byte of the next value, name or closing bracket.
func (s *scanner) peek() byte {
	for {
		if c := s.data[s.at]; c > ' ' && c != ',' && c != ':' {
			return c
		}
		s.at++
	}
}

// more reports whether the array or object goes on, and otherwise leaves it.
func (s *scanner) more() bool {
	if c := s.peek(); c != ']' && c != '}' {
		return true
	}
	s.at++
	return false
}

// take returns the next value or name, as it is written.
func (s *scanner) take() []byte {
	s.peek()
	start := s.at
	for depth := 0; depth > 0 || s.at == start; {
		switch s.peek() {
		case '"':
			s.skipString()
		case '[', '{':
			depth++
			s.at++
		case ']', '}':
			depth--
			s.at++
		default:
			s.skipLiteral()
		}
	}
	return s.data[start:s.at]
}

func (s *scanner) skipString() {
	for s.at++; s.data[s.at] != '"'; s.at++ {
		if s.data[s.at] == '\\' {
			s.at++
		}
	}
	s.at++
}

func (s *scanner) skipLiteral() {
	for ; s.at < len(s.data); s.at++ {
		if c := s.data[s.at]; c <= ' ' || c == ',' || c == ']' || c == '}' {
			return
		}
	}
}

func unquote(written []byte) []byte {
	if bytes.IndexByte(written, '\\') < 0 {
		return written[1 : len(written)-1]
	}
	var text string
	_ = json.Unmarshal(written, &text) // it is valid
	return []byte(text)
}
