package route

import "github.com/gin-gonic/gin"

// Shortcut takes the place of [Pattern.Match] for a pattern that the [Index] has fully matched by
// naming it. It holds no pointer that must be followed: in a large table, cache misses are the cost.
type Shortcut struct {
	Valid bool
	count uint8
	at    [2]uint8 // the segment of each parameter
	names [2]string
}

// Shortcut returns one that is valid if p has only plain segments, and few parameters.
func (p *Pattern) Shortcut() (s Shortcut) {
	if len(p.segments) >= maxDepth {
		return Shortcut{}
	}
	for i, segment := range p.segments {
		if segment.names == nil {
			continue
		}
		if segment.mixed != nil || int(s.count) == len(s.at) {
			return Shortcut{}
		}
		s.at[s.count], s.names[s.count] = uint8(i), segment.names[0]
		s.count++
	}
	s.Valid = !p.Broad()
	return s
}

// Params appends those of a path for which the pattern is a candidate.
func (s *Shortcut) Params(path *Split, params gin.Params) gin.Params {
	for i := range s.count {
		params = append(params, gin.Param{Key: s.names[i], Value: path.segment(int(s.at[i]))})
	}
	return params
}
