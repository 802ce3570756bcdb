package route

import (
	"path"
	"strings"
)

// maxDepth is how many segments the index tells apart. A deeper pattern is filed at that depth, as if it ended in *.
const maxDepth = 16

// Split is a request's path, with what the index needs to know of its segments. It is made in one pass over the bytes.
type Split struct {
	Path
	count int
	spans [maxDepth]span
}

type span struct {
	start, end int32
	hash       uint32
}

func (s *Split) segment(i int) string { return s.Clean[s.spans[i].start:s.spans[i].end] }

// Set takes a decoded path, and tells whether it had to be cleaned. It refuses one with control characters.
func (s *Split) Set(decoded string) (changed, ok bool) {
	s.Clean, s.Slash = strings.CutSuffix(decoded, "/")
	plain, ok := s.scan()
	if plain && decoded != "" || !ok {
		return false, ok
	}
	s.Clean = strings.TrimSuffix(path.Clean("/"+decoded), "/")
	s.scan()
	return s.String() != decoded, true
}

// scan notes the segments. The path is plain if it begins with a slash, and no segment is empty or begins with a dot.
func (s *Split) scan() (plain, ok bool) {
	text, count := s.Clean, 0
	plain = text == "" || text[0] == '/'
	if !plain && (text[0] < ' ' || text[0] == del) {
		return false, false
	}
	for i := 0; i < len(text); {
		start, sum := i+1, uint32(0)
		for i = start; i < len(text); i++ {
			c := text[i]
			if c-'0' >= del-'0' { // so that letters and digits take one test
				if c == '/' {
					break
				} else if c < ' ' || c == del {
					return false, false
				}
			}
			sum = addByte(sum, c)
		}
		if i == start || text[start] == '.' {
			plain = false
		}
		if count < maxDepth {
			s.spans[count] = span{int32(start), int32(i), spread(sum)} // a header is at most 1 GiB
			count++
		}
	}
	s.count = count
	return plain, true
}

const del = 0x7f

func addByte(sum uint32, c byte) uint32 { return sum*33 + uint32(c) }

// spread is Fibonacci hashing.
func spread(sum uint32) uint32 { return sum * 0x9e3779b1 }

func hashOf(text string) uint32 {
	sum := uint32(0)
	for _, c := range []byte(text) {
		sum = addByte(sum, c)
	}
	return spread(sum)
}
