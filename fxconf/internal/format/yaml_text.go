package format

import (
	"crypto/rand"
	"errors"
	"io"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v4"
	"go.yaml.in/yaml/v4/plugin/aliasdata"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// yamlText hands a text to the library, and takes in what that refuses but people and other tools write.
//
// Characters that the library cannot carry are replaced by stand-ins: words that are not
// in the text, and which are turned back in every scalar. Slips that only a parser can
// tell from content are repaired where the library's error points, and parsed again.
type yamlText struct {
	text string
	src  *tree.Source

	mark     string // what every stand-in starts with
	standIns map[string]string
	// asWritten turns stand-ins back. inQuotes does so in double quotes, where escapes count.
	asWritten, inQuotes *strings.Replacer
}

// maxReparsed bounds the text that is parsed again after repairs, of which each counts as minReparse or more.
const (
	maxReparsed = 2 * tree.MaxFileSize
	minReparse  = 4 << 10
)

var (
	yamlVersion = spelling.Pattern(`(?m)^%YAML[ \t]+1\.\d+`)
	// Controls, what only YAML 1.1 takes for the end of a line, JSON's escape of a character
	// beyond U+FFFF, and a name of an anchor that is not ASCII.
	yamlUncarried = spelling.Pattern(`[\x01-\x08\x0b\x0c\x0e-\x1f\x{85}\x{2028}\x{2029}\x{fffe}\x{ffff}]` +
		`|\\\\|\\u[dD][89abAB][[:xdigit:]]{2}\\u[dD][c-fC-F][[:xdigit:]]{2}` +
		`|[&*][\w.-]*[^\P{L}a-zA-Z][\pL\pN_.-]*`)
	nonASCIILetters = spelling.Pattern(`[^[:ascii:]]+`)
)

func newYAMLText(text string, src *tree.Source) *yamlText {
	y := &yamlText{text: text, src: src, standIns: map[string]string{}}
	if strings.HasPrefix(text, "%YAML") || strings.Contains(text, "\n%YAML") {
		y.text = yamlVersion().ReplaceAllString(y.text, "%YAML 1.1") // the only one that the library takes
	}
	if isPlainASCII(text) && !strings.Contains(text, `\u`) {
		return y
	}
	y.text = yamlUncarried().ReplaceAllStringFunc(y.text, func(found string) string {
		switch {
		case found == `\\`: // matched only so that its second half starts no escape
			return found
		case found[0] == '&' || found[0] == '*':
			return nonASCIILetters().ReplaceAllStringFunc(found, y.standIn)
		}
		return y.standIn(found)
	})
	return y
}

func isPlainASCII(text string) bool {
	for i := range len(text) {
		if c := text[i]; c > '~' || c < ' ' && c != '\n' && c != '\t' {
			return false
		}
	}
	return true
}

func (y *yamlText) standIn(written string) string {
	if y.mark == "" {
		y.mark = "x" + rand.Text()[:12]
	}
	if y.standIns[written] == "" {
		y.standIns[written] = y.mark + strconv.Itoa(len(y.standIns)) + "x"
	}
	return y.standIns[written]
}

func (y *yamlText) prepareValues() {
	var asWritten, inQuotes []string
	for written, standIn := range y.standIns {
		meant := written
		if strings.HasPrefix(written, `\u`) {
			meant, _ = unescapeJSON(`"` + written + `"`) // it has matched a surrogate pair
		}
		asWritten = append(asWritten, standIn, written)
		inQuotes = append(inQuotes, standIn, meant)
	}
	y.asWritten = strings.NewReplacer(asWritten...)
	y.inQuotes = strings.NewReplacer(inQuotes...)
}

// value returns the text of a scalar.
func (y *yamlText) value(v *yaml.Node) string {
	switch {
	case y.mark == "" || !strings.Contains(v.Value, y.mark):
		return v.Value
	case v.Style&yaml.DoubleQuotedStyle != 0:
		return y.inQuotes.Replace(v.Value)
	}
	return y.asWritten.Replace(v.Value)
}

// parse returns the root of each document.
func (y *yamlText) parse() ([]*yaml.Node, error) {
	for reparsed := 0; ; reparsed += max(len(y.text), minReparse) {
		documents, err := loadYAML(y.text)
		if err == nil {
			y.prepareValues()
			return documents, nil
		}
		syntax, ok := errors.AsType[*yaml.LoadError](err)
		if !ok {
			return nil, tree.Pos{Source: y.src}.Errorf("invalid YAML")
		}
		if reparsed > maxReparsed || !y.repair(syntax) {
			return nil, y.describe(syntax)
		}
	}
}

func loadYAML(text string) (documents []*yaml.Node, err error) {
	defer func() {
		if recover() != nil { // a fault of the library's must not end a running application on a reload
			err = errors.New("the parser failed")
		}
	}()
	anchors, err := aliasdata.New(aliasdata.WithStream(true)) // a later document may use an earlier one's
	if err != nil {
		return nil, err
	}
	loader, err := yaml.NewLoader(strings.NewReader(text), yaml.WithPlugin(anchors))
	for err == nil {
		var document yaml.Node
		err = loader.Load(&document)
		documents = append(documents, document.Content...)
	}
	if errors.Is(err, io.EOF) {
		return documents, nil
	}
	return nil, err
}

// repair mends the slip that an error points at, if its meaning is beyond doubt.
func (y *yamlText) repair(syntax *yaml.LoadError) bool {
	if strings.Contains(syntax.Message, "expected ':'") {
		return y.indentValue(syntax.ContextMark)
	}
	offset, found := offsetOf(y.text, syntax.Mark)
	if !found {
		return false
	}
	before, char, after := y.text[:offset], y.text[offset:offset+1], y.text[offset+1:]
	line := before[strings.LastIndexByte(before, '\n')+1:]
	startsValue := strings.HasSuffix(strings.TrimRight(line, " \t"), ":") && !strings.HasSuffix(line, ":")
	switch {
	case char == "#" && strings.Contains(syntax.Message, "comment"): // 'text'# comment
		char = " #"
	case char == "\t" && strings.TrimSpace(line) == "" && inFlow(before): // JSON that is indented by tabs
		char = " "
	case strings.Contains(",?]}", char) && startsValue && !inFlow(before): // separator: ,
		char = y.standIn(char)
	default:
		return false
	}
	y.text = before + char + after
	return true
}

// indentValue repairs a value that stands below its key, and no further in.
func (y *yamlText) indentValue(start yaml.Mark) bool {
	offset, found := offsetOf(y.text, start)
	if !found || !strings.HasSuffix(strings.TrimRight(y.text[:offset], " \t\n"), ":") {
		return false
	}
	y.text = y.text[:offset] + " " + y.text[offset:]
	tree.Pos{Source: y.src, Line: start.Line}.Warnf("this line is taken as the value of the key above; indent it, or put a colon after its own key")
	return true
}

func offsetOf(text string, mark yaml.Mark) (offset int, found bool) {
	line, column := 1, 1
	for offset, r := range text {
		if line == mark.Line && column == mark.Column {
			return offset, true
		}
		column++
		if r == '\n' {
			line++
			column = 1
		}
	}
	return 0, false
}

// describe words the library's error, which may quote the text.
func (y *yamlText) describe(syntax *yaml.LoadError) error {
	at, cause := tree.Pos{Source: y.src, Line: syntax.Mark.Line}, syntax.Message
	unclosed := strings.Contains(cause, "unexpected end of stream") || strings.Contains(cause, "expected ':'") || strings.Contains(cause, "expected ','")
	if unclosed && syntax.ContextMark.Line > 0 {
		at.Line = syntax.ContextMark.Line
	}
	at.Line = min(at.Line, strings.Count(strings.TrimRight(y.text, "\n"), "\n")+1)
	switch {
	case strings.HasPrefix(cause, "unknown anchor"), strings.HasPrefix(cause, "alias-data"):
		return at.Errorf("an alias names no anchor above it; if this is text that starts with *, quote it")
	case strings.Contains(cause, "tag") || strings.Contains(syntax.ContextMsg, "tag"):
		return at.Errorf("custom YAML tags are not supported; if this is text that starts with !, quote it")
	case strings.Contains(cause, "tab character"):
		return at.Errorf("invalid YAML: %s; indent with spaces", cause)
	}
	return at.Errorf("invalid YAML: %s; check the indentation, and quote text that has special characters", cause)
}
