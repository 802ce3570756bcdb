// Package spelling checks how users have written things: which name they probably meant, and whether text has a given form.
package spelling

import (
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

const maxListed = 12

// Nearest returns the known name closest to name, if one is close enough to be a typo.
func Nearest(name string, known []string) (string, bool) {
	best, limit := "", min(len(name)/3+1, 4)
	for _, k := range slices.Sorted(slices.Values(known)) {
		if d := levenshtein.ComputeDistance(strings.ToLower(name), strings.ToLower(k)); d <= limit {
			best, limit = k, d-1
		}
	}
	return best, best != ""
}

// Hint is the tail of an error about an unknown name: the nearest known name,
// or else a list of them. It is empty when none is known.
func Hint(name string, known []string) string {
	if near, ok := Nearest(name, known); ok {
		return fmt.Sprintf("; did you mean %q?", near)
	}
	names := slices.Compact(slices.Sorted(slices.Values(known)))
	switch {
	case len(names) == 0:
		return ""
	case len(names) > maxListed:
		return fmt.Sprintf("; known: %s and %d more", strings.Join(names[:maxListed], ", "), len(names)-maxListed)
	}
	return "; known: " + strings.Join(names, ", ")
}
