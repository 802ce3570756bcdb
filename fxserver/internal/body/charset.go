package body

import (
	"bytes"
	"net/http"
	"net/url"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/fxkit/fxkit/fxserver/internal/media"
	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// toUTF8 decodes text from the charset that was declared for it, if any was.
func toUTF8(text, charset string) (string, *web.Refusal) {
	switch name := strings.ReplaceAll(strings.ToLower(charset), "_", "-"); name {
	case "":
		return text, nil
	case "utf-8", "utf8":
		if !utf8.ValidString(text) {
			return "", &web.Refusal{Status: http.StatusBadRequest, Detail: "the body is not valid UTF-8"}
		}
		return text, nil
	case "iso-8859-1", "iso8859-1", "latin1", "windows-1252", "cp1252": // browsers take them all for the last
		return strings.Map(func(r rune) rune {
			if decoded := charmap.Windows1252.DecodeByte(byte(r)); decoded != utf8.RuneError { //nolint:gosec // it was a byte
				return decoded
			}
			return r
		}, fromLatin1(text)), nil
	default:
		// Nearly all others agree with ASCII.
		notASCII := func(r rune) bool { return r >= utf8.RuneSelf || r == 0 || r == '\x1b' }
		if strings.ContainsFunc(text, notASCII) || strings.HasPrefix(name, "utf-") {
			return "", &web.Refusal{Status: http.StatusUnsupportedMediaType, Detail: "the body's charset must be UTF-8, ISO-8859-1 or windows-1252"}
		}
		return text, nil
	}
}

// JSONText returns a body as UTF-8 without a byte order mark. encoding/json would replace what is not, silently.
func JSONText(data []byte, header http.Header) ([]byte, *web.Refusal) {
	charset := ""
	if types := header["Content-Type"]; len(types) > 0 {
		charset = media.Charset(types[0])
	}
	if charset != "" && !strings.EqualFold(charset, "utf-8") {
		text, refusal := toUTF8(string(data), charset)
		if refusal != nil {
			return nil, refusal
		}
		data = []byte(text)
	}
	if !utf8.Valid(data) {
		return nil, &web.Refusal{Status: http.StatusBadRequest, Detail: "the body is not valid UTF-8; if it is in another charset, say so in Content-Type"}
	}
	return bytes.TrimPrefix(data, []byte("\ufeff")), nil
}

// decodeForm returns a form in UTF-8.
func decodeForm(form url.Values, charset string) (url.Values, error) {
	if charset == "" {
		return form, nil
	}
	decoded := make(url.Values, len(form))
	for key, values := range form {
		texts := append([]string{key}, values...)
		for i := range texts {
			var refusal *web.Refusal
			texts[i], refusal = toUTF8(texts[i], charset)
			if refusal != nil {
				return nil, refusal
			}
		}
		decoded[texts[0]] = texts[1:]
	}
	return decoded, nil
}
