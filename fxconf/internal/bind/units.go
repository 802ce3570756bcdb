package bind

import (
	"errors"
	"math/big"
	"strconv"
	"strings"
	"time"

	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// The exponent is short, so that no text makes a huge number.
var quantity = spelling.Pattern(`^([-+]?(?:\d{1,40}\.?\d{0,40}|\.\d{1,40})(?:[eE][-+]?\d{1,2})?)[\s\p{Zs}]*(\pL*)$`)

// scale multiplies exactly, and drops any fraction of the result.
func scale(number string, unit int64) (int64, error) {
	r, _ := new(big.Rat).SetString(number) // quantity matched it
	r.Mul(r, new(big.Rat).SetInt64(unit))
	whole := new(big.Int).Quo(r.Num(), r.Denom())
	if !whole.IsInt64() {
		return 0, errors.New("it is too large")
	}
	return whole.Int64(), nil
}

// wholeNumber respells a number such as 1e3 or 8080.0 as an integer, if it is one.
func wholeNumber(text string, isNumber bool) string {
	if !isNumber || !strings.ContainsAny(text, ".eE") || !quantity().MatchString(text) {
		return text
	}
	if r, ok := new(big.Rat).SetString(text); ok && r.IsInt() {
		return r.Num().String()
	}
	return text
}

// ParseDuration reads Go's durations, HOCON's, and a bare number as milliseconds.
func ParseDuration(text string) (time.Duration, error) {
	text = strings.TrimSpace(text)
	if d, err := time.ParseDuration(text); err == nil {
		return d, nil
	}
	if m := quantity().FindStringSubmatch(text); m != nil {
		if unit := durationUnit(m[2]); unit != 0 {
			d, err := scale(m[1], int64(unit))
			return time.Duration(d), err
		}
	}
	return 0, errors.New("write it like 5s, 1h30m, 2 minutes, or a number of milliseconds")
}

func durationUnit(name string) time.Duration {
	if len(name) > 2 { // M alone could be months, but Minutes is clear
		name = strings.TrimSuffix(strings.ToLower(name), "s")
	}
	switch name {
	case "ns", "nano", "nanosecond":
		return time.Nanosecond
	case "us", "µs", "micro", "microsecond":
		return time.Microsecond
	case "", "ms", "milli", "millisecond":
		return time.Millisecond
	case "s", "sec", "second":
		return time.Second
	case "m", "min", "minute":
		return time.Minute
	case "h", "hour":
		return time.Hour
	case "d", "day":
		return 24 * time.Hour
	}
	return 0
}

// ParseSize reads HOCON's sizes: kB and MB are powers of 1000; K, Ki and KiB of 1024.
func ParseSize(text string) (int64, error) {
	if n, err := strconv.ParseUint(strings.TrimSuffix(text, "KiB"), 10, 32); err == nil && strings.HasSuffix(text, "KiB") {
		return int64(n) << 10, nil // as in every server's defaults, so a start need not compile the expression
	}
	if m := quantity().FindStringSubmatch(strings.TrimSpace(text)); m != nil && m[1][0] != '-' {
		if unit := sizeUnit(strings.TrimSuffix(strings.ToLower(m[2]), "s")); unit != 0 {
			return scale(m[1], unit)
		}
	}
	return 0, errors.New("write it like 512KiB, 10 MB, or a number of bytes")
}

func sizeUnit(name string) int64 {
	if name == "" || name == "b" || name == "byte" {
		return 1
	}
	decimal, binary := int64(1), int64(1)
	for _, prefix := range []string{"kilo", "mega", "giga", "tera", "peta", "exa"} {
		decimal, binary = decimal*1000, binary<<10
		switch letter := prefix[:1]; name {
		case letter + "b", prefix + "byte":
			return decimal
		case letter, letter + "i", letter + "ib", prefix[:2] + "bibyte":
			return binary
		}
	}
	return 0
}

// ParseTime reads RFC 3339, and the dates and times of TOML and YAML. One without a zone is in UTC.
func ParseTime(text string) (time.Time, error) {
	text = strings.ToUpper(strings.TrimSpace(text))
	if date := len(time.DateOnly); len(text) > date && text[date] == ' ' {
		text = text[:date] + "T" + text[date+1:]
	}
	for _, layout := range []string{
		time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05 Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04",
		time.DateOnly, time.TimeOnly, "15:04",
	} {
		if t, err := time.Parse(layout, text); err == nil {
			return t, nil
		}
	}
	return time.Time{}, errors.New("write a date such as 2030-04-08, or a time such as 2030-04-08T07:32:00Z")
}
