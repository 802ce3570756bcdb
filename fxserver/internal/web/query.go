package web

import "strings"

// RepairQuery escapes each semicolon, and each % that begins no escape. Package url
// would drop the pairs that have one, though browsers send them as they were typed.
func RepairQuery(query string) string {
	var repaired []byte
	for i := range len(query) {
		switch c := query[i]; {
		case c == ';', c == '%' && !beginsEscape(query[i:]):
			if repaired == nil {
				repaired = append(make([]byte, 0, len(query)+16), query[:i]...)
			}
			repaired = append(repaired, map[byte]string{';': "%3B", '%': "%25"}[c]...)
		case repaired != nil:
			repaired = append(repaired, c)
		}
	}
	if repaired == nil {
		return query
	}
	return string(repaired)
}

func beginsEscape(text string) bool {
	const hex = "0123456789abcdefABCDEF"
	return len(text) >= 3 && strings.IndexByte(hex, text[1]) >= 0 && strings.IndexByte(hex, text[2]) >= 0
}
