package auth

import (
	"bytes"
	"encoding/json"
	"strings"
)

// exactNumbers replaces each json.Number in decoded JSON, in place, by a float64. A whole number that
// a float64 could take for its neighbour becomes an int64 instead, or stays as it is if it is larger still.
func exactNumbers(value any) any {
	switch value := value.(type) {
	case map[string]any:
		for key, member := range value {
			value[key] = exactNumbers(member)
		}
	case []any:
		for i, item := range value {
			value[i] = exactNumbers(item)
		}
	case json.Number:
		return exactNumber(value)
	}
	return value
}

func exactNumber(number json.Number) any {
	const maxExact = 1 << 53
	whole, err := number.Int64()
	if err == nil && (whole > maxExact || whole < -maxExact) {
		return whole
	}
	tooLong := err != nil && !strings.ContainsAny(number.String(), ".eE")
	if near, err := number.Float64(); err == nil && !tooLong {
		return near
	}
	return number
}

// storedUser is a user in a session, whose claims come back with their exact numbers.
type storedUser User

func (u *storedUser) UnmarshalJSON(data []byte) error {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	err := decoder.Decode((*User)(u))
	exactNumbers(u.Claims)
	return err
}
