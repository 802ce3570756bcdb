package format

import (
	"strconv"
	"strings"
)

// IsDecimal reports whether text is a finite number in decimal or exponent form.
func IsDecimal(text string) bool {
	if text == "" || strings.Trim(text, "0123456789+-.eE") != "" { // ParseFloat takes more, such as inf
		return false
	}
	_, err := strconv.ParseFloat(text, 64)
	return err == nil
}

// BareNumber returns the decimal form of what YAML takes for a number without quotes. Beside the
// decimals that is 0x1f, 0o17, 0b101 and digits that are grouped by underscores. 0755 is decimal.
func BareNumber(text string) (decimal string, ok bool) {
	switch {
	case text == "" || !strings.Contains("0123456789+-.", text[:1]):
		return "", false
	case IsDecimal(text):
		return text, true
	}
	plain := strings.ReplaceAll(text, "_", "")
	if strings.Contains(plain, ".") {
		return plain, IsDecimal(plain)
	}
	if strings.ContainsAny(plain, "XO") || strings.HasPrefix(strings.TrimLeft(plain, "+-"), "0B") { // only Go has these prefixes
		return "", false
	}
	if signed, err := strconv.ParseInt(plain, 0, 64); err == nil {
		return strconv.FormatInt(signed, 10), true
	}
	unsigned, err := strconv.ParseUint(strings.TrimPrefix(plain, "+"), 0, 64)
	return strconv.FormatUint(unsigned, 10), err == nil
}
