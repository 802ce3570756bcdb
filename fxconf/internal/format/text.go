package format

import (
	"bytes"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// Decode turns a file's bytes into text. It goes by a byte-order mark or the
// zero bytes of UTF-16, then UTF-8. A legacy code page cannot be told from
// another, so it is used only if charset names it or the format prescribes it.
func Decode(data []byte, f Format, charset string, src *tree.Source) (string, error) {
	at := tree.Pos{Source: src}
	if len(data) > tree.MaxFileSize {
		return "", at.Errorf("larger than %d MiB; split it", tree.MaxFileSize>>20)
	}
	enc := wideEncoding(data)
	if enc == nil && !utf8.Valid(data) {
		if charset == "" && f == Properties && looksWestern(data) {
			charset = "windows-1252" // a superset of the ISO 8859-1 that Java writes
		}
		if charset == "" {
			at.Line = 1 + bytes.Count(data[:firstInvalid(data)], []byte("\n"))
			return "", at.Errorf(`not UTF-8; save the file as UTF-8, or name its encoding in the store, as in "charset": "windows-1252"`)
		}
		enc = codePage(charset)
		if enc == nil {
			return "", at.Errorf("no charset is named %q; use a name like windows-1252 or iso-8859-2", charset)
		}
	}
	if enc != nil {
		var err error
		data, err = enc.NewDecoder().Bytes(data)
		if err != nil {
			return "", at.Errorf("decode: %w", err)
		}
	}
	text := strings.TrimLeft(string(data), "\ufeff")
	if f == Raw {
		return text, nil
	}
	if i := strings.IndexByte(text, 0); i >= 0 {
		at.Line = 1 + strings.Count(text[:i], "\n")
		return "", at.Errorf("holds a zero byte, so it is not a text file; save it as UTF-8")
	}
	text = strings.TrimSuffix(text, "\x1a") // the end-of-file mark of DOS tools
	if !strings.Contains(text, "\n") {
		return strings.ReplaceAll(text, "\r", "\n"), nil
	}
	if f == HOCON { // its multi-line strings are specified to keep every character
		return text, nil
	}
	return strings.ReplaceAll(text, "\r\n", "\n"), nil
}

func wideEncoding(b []byte) encoding.Encoding {
	has := func(mark string) bool { return bytes.HasPrefix(b, []byte(mark)) }
	even := len(b) >= 2 && len(b)%2 == 0
	switch {
	case has("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case has("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case has("\xff\xfe"), even && b[0] != 0 && b[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case has("\xfe\xff"), even && b[0] == 0 && b[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// looksWestern tells Latin text with some accents from another script, and from UTF-8 with a stray byte.
func looksWestern(b []byte) bool {
	const longestRun = 2
	for i, run := 0, 0; i < len(b); i++ {
		run++
		if b[i] < utf8.RuneSelf {
			run = 0
		}
		if _, size := utf8.DecodeRune(b[i:]); size > 1 || run > longestRun {
			return false
		}
	}
	return true
}

func firstInvalid(b []byte) int {
	for i := 0; i < len(b); {
		r, size := utf8.DecodeRune(b[i:])
		if r == utf8.RuneError && size == 1 {
			return i
		}
		i += size
	}
	return len(b)
}

func codePage(name string) encoding.Encoding {
	plain := func(s string) string {
		return strings.NewReplacer("-", "", "_", "", " ", "", "cp125", "windows125", "latin1", "iso88591").Replace(strings.ToLower(s))
	}
	for _, enc := range charmap.All {
		if page, ok := enc.(*charmap.Charmap); ok && plain(page.String()) == plain(name) {
			return page
		}
	}
	return nil
}
