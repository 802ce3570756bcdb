package shape

import (
	"slices"
	"strings"
)

// Problem is what is wrong with one value in a request.
type Problem struct {
	// Text goes on from the value's name, as in "is required". It is "" for the error of a method Validate.
	Text  string
	Cause error
	// trail leads from the value outwards. It grows as the walk returns, so a value without a problem pays nothing for it.
	trail []step
}

// step is a field, or else text like "[2]".
type step struct {
	field *Field
	text  string
}

func (p *Problem) under(s step) *Problem {
	p.trail = append(p.trail, s)
	return p
}

func itemStep(key string) step {
	const maxShown = 40
	if runes := []rune(key); len(runes) > maxShown {
		key = string(runes[:maxShown]) + "…"
	}
	return step{text: "[" + key + "]"}
}

// Path is like "lines[2].item", and "" for the whole body.
func (p *Problem) Path() string {
	var path strings.Builder
	for _, s := range slices.Backward(p.trail) {
		switch f := s.field; {
		case f == nil:
			path.WriteString(s.text)
		case f.Flat || f.IsBody:
		case f.jsonName() != "" && f.jsonName() != "-":
			path.WriteString("." + f.jsonName())
		case f.Key == "-":
			path.WriteString("." + f.Name)
		default:
			path.WriteString("." + f.Key)
		}
	}
	return strings.TrimPrefix(path.String(), ".")
}

// IsIn reports whether the value is, or is inside, the field that a path leads to from the root.
func (p *Problem) IsIn(path []*Field) bool {
	for i, f := range path {
		if i >= len(p.trail) || p.trail[len(p.trail)-1-i].field != f {
			return false
		}
	}
	return true
}
