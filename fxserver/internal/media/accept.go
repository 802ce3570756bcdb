package media

import (
	"cmp"
	"strconv"
	"strings"
)

// No browser sends a tenth of this, and each range is tried against each offer.
const maxRanges = 64

// Negotiate picks the offer that an Accept header likes best: by quality, then by how exactly it is
// named, then by the order in the header, and last by the order of the offers. Without a header that is the first.
func Negotiate(accept string, offers []Type) (best Type, ok bool) {
	if strings.TrimSpace(accept) == "" {
		accept = "*/*"
	}
	var top rating
	for _, offer := range offers {
		r := rate(accept, offer)
		better := cmp.Or(cmp.Compare(r.quality, top.quality), r.halves-top.halves, top.position-r.position, r.agreement-top.agreement) > 0
		if r.quality > 0 && better {
			top = r
		}
	}
	return top.Type, top.quality > 0
}

// rating is what one range of the header says of an offer.
type rating struct {
	Type
	quality  float64
	position int
	// halves counts those of the range that are not *.
	halves int
	// agreement counts the range's parameters that the offer has, less those that it lacks.
	agreement int
}

// rate finds the range that decides an offer: the one that names it most exactly.
func rate(accept string, offer Type) rating {
	best := rating{halves: -1}
	for position := 0; accept != "" && position < maxRanges; position++ {
		var text string
		text, accept = cutUnquoted(accept, ',')
		r, fits := rateRange(split(text), offer)
		r.position = position
		better := cmp.Compare(r.quality, best.quality)
		// A wildcard offer stands for many types, so any of them will do.
		if offer.Main != "*" && !strings.HasPrefix(offer.Sub, "*") {
			better = cmp.Or(r.halves-best.halves, r.agreement-best.agreement, better)
		}
		if fits && better > 0 {
			best = r
		}
	}
	return best
}

func rateRange(wanted, offer Type) (r rating, fits bool) {
	if wanted.Main == "*" && wanted.Sub == "" { // old Java clients send a bare *
		wanted.Sub = "*"
	}
	main, mainFits := meet(offer.Main, wanted.Main)
	sub, subFits := meet(offer.Sub, wanted.Sub)
	if !mainFits || !subFits {
		return r, false
	}
	r = rating{Type: Type{main, sub, offer.params}, quality: 1, halves: 2 - strings.Count(wanted.Main+wanted.Sub, "*")}
	for name, want := range parameters(wanted.params) {
		switch value, offered := offer.parameter(name); {
		case isQuality(name):
			r.quality = parseQuality(want)
		case !offered:
			r.agreement--
		case strings.EqualFold(value, want):
			r.agreement++
		default:
			return r, false
		}
	}
	return r, true
}

func meet(offered, wanted string) (string, bool) {
	if offered == "*" {
		return strings.ToLower(wanted), wanted != "" && !strings.ContainsFunc(wanted, notInToken)
	}
	if strings.HasPrefix(offered, "*") && wanted != "*" {
		return strings.ToLower(wanted), covers(offered, wanted) && !strings.ContainsFunc(wanted, notInToken)
	}
	return offered, covers(wanted, offered)
}

func notInToken(r rune) bool {
	return r <= ' ' || r > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, r)
}

func parseQuality(text string) float64 {
	if q, err := strconv.ParseFloat(text, 64); err == nil && q >= 0 {
		return min(q, 1)
	}
	return 0
}
