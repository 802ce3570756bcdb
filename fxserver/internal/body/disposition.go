package body

import (
	"errors"
	"mime"
	"net/url"
	"path"
	"strings"
	"unicode/utf8"

	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

var (
	errEncoding = errors.New("the name of an uploaded file is neither in UTF-8 nor in ISO-8859-1")
	// Package mime drops such a parameter unless it is in UTF-8, and the file would then pass for a field.
	extendedName = spelling.Pattern(`(?i);\s*filename\*(?:0\*)?\s*=\s*"?([\w-]*)'[\w-]*'([^;"]*)`)
)

// parseDisposition returns a part's field, and its file's name without folders if it is a file.
func parseDisposition(header string) (field, name string, _ error) {
	if header == "" {
		return "", "", nil
	}
	_, params, err := mime.ParseMediaType(header)
	if err != nil {
		return "", "", errors.New("the Content-Disposition of a part of the form is malformed; put the field's and the file's name in quotes")
	}
	name, err = decodeName(header, params["filename"])
	if err != nil || name == "" {
		return params["name"], "", err
	}
	return params["name"], path.Base(strings.ReplaceAll(name, `\`, "/")), nil
}

func decodeName(header, parsed string) (string, error) {
	extended := extendedName().FindStringSubmatch(header)
	switch {
	case extended != nil && strings.EqualFold(extended[1], "iso-8859-1") && !strings.Contains(header, "*1"):
		bytes, err := url.PathUnescape(strings.TrimSpace(extended[2]))
		if err != nil {
			return "", errEncoding
		}
		return fromLatin1(bytes), nil
	case extended != nil && parsed == "":
		if strings.TrimSpace(extended[2]) == "" {
			return "", nil
		}
		return "", errEncoding
	case strings.HasPrefix(parsed, "=?"): // as mail has it, and .NET sends it
		decoded, err := new(mime.WordDecoder).DecodeHeader(parsed)
		if err != nil || !utf8.ValidString(decoded) {
			return "", errEncoding
		}
		return decoded, nil
	case utf8.ValidString(parsed):
		return parsed, nil
	case looksLikeLatin1(parsed):
		return fromLatin1(parsed), nil
	}
	return "", errEncoding
}

// looksLikeLatin1 tells accented letters, which stand alone or in small pairs as in Größe, from the encodings of other scripts.
func looksLikeLatin1(bytes string) bool {
	const firstLetter, firstSmall = 0xc0, 0xdf
	var run []byte
	for _, b := range []byte(bytes) {
		if b < utf8.RuneSelf {
			run = run[:0]
			continue
		}
		run = append(run, b)
		if b < firstLetter || len(run) > 2 || len(run) == 2 && min(run[0], run[1]) < firstSmall {
			return false
		}
	}
	return true
}

func fromLatin1(bytes string) string {
	runes := make([]rune, len(bytes))
	for i, b := range []byte(bytes) {
		runes[i] = rune(b)
	}
	return string(runes)
}
