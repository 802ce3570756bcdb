// Package media matches media types and negotiates with Accept headers.
package media

import (
	"fmt"
	"strconv"
	"strings"
)

// Type is a media type without parameters. Either half may be *.
type Type struct{ Main, Sub string }

func (t Type) String() string { return t.Main + "/" + t.Sub }

// Parse reads a type from a route. One without a slash is a subtype of any type.
func Parse(text string) (Type, error) {
	t := split(strings.ToLower(text))
	if !strings.Contains(text, "/") {
		t = Type{"*", t.Main}
	}
	if t.Main == "" || t.Sub == "" || strings.ContainsAny(t.Main+t.Sub, "/, ") {
		return t, fmt.Errorf("%q is not a media type like application/json, text/* or */json", text)
	}
	return t, nil
}

func split(text string) Type {
	text, _, _ = strings.Cut(text, ";")
	main, sub, _ := strings.Cut(strings.TrimSpace(text), "/")
	return Type{main, sub}
}

// Admits reports whether a Content-Type header is of type t.
func (t Type) Admits(contentType string) bool {
	got := split(contentType)
	return got.Sub != "" && covers(t.Main, got.Main) && covers(t.Sub, got.Sub)
}

func covers(pattern, name string) bool { return pattern == "*" || strings.EqualFold(pattern, name) }

// No browser sends a tenth of this, and each range is tried against each offer.
const maxRanges = 64

// Negotiate picks the offer that an Accept header likes best: by quality, then by
// how exactly it is named, then by the order of the offers. Without a header that is the first.
func Negotiate(accept string, offers []Type) (best Type, ok bool) {
	if strings.TrimSpace(accept) == "" {
		accept = "*/*"
	}
	var top rating
	for _, offer := range offers {
		if r := rate(accept, offer); r.quality > top.quality || r.quality > 0 && r.quality == top.quality && r.exactness > top.exactness {
			top = r
		}
	}
	return top.Type, top.quality > 0
}

type rating struct {
	Type
	quality   float64
	exactness int
}

// rate finds the range that decides an offer: the one that names it most exactly.
func rate(accept string, offer Type) rating {
	best, seen := rating{exactness: -1}, 0
	for text := range strings.SplitSeq(accept, ",") {
		if seen++; seen > maxRanges {
			break
		}
		wanted := split(text)
		if wanted == (Type{Main: "*"}) { // old Java clients send a bare *
			wanted.Sub = "*"
		}
		main, mainOK := meet(offer.Main, wanted.Main)
		sub, subOK := meet(offer.Sub, wanted.Sub)
		if !mainOK || !subOK {
			continue
		}
		r := rating{Type: Type{main, sub}, quality: quality(text), exactness: 2 - strings.Count(wanted.Main+wanted.Sub, "*")}
		// A wildcard offer stands for many types, so any of them will do.
		open := offer.Main == "*" || offer.Sub == "*"
		if open && r.quality > best.quality || !open && (r.exactness > best.exactness || r.exactness == best.exactness && r.quality > best.quality) {
			best = r
		}
	}
	return best
}

func meet(offered, wanted string) (string, bool) {
	if offered == "*" {
		return strings.ToLower(wanted), wanted != "" && !strings.ContainsFunc(wanted, notInToken)
	}
	return offered, covers(wanted, offered)
}

func notInToken(r rune) bool {
	return r <= ' ' || r > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, r)
}

func quality(mediaRange string) float64 {
	for param := range strings.SplitSeq(mediaRange, ";") {
		if name, value, _ := strings.Cut(param, "="); strings.EqualFold(strings.TrimSpace(name), "q") {
			if q, err := strconv.ParseFloat(strings.TrimSpace(value), 64); err == nil && q >= 0 {
				return min(q, 1)
			}
			return 0
		}
	}
	return 1
}
