package resolve

import (
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// The warnings here are for text that is valid, but may have been meant otherwise. Each gives a spelling
// for both meanings, and none quotes a value. ${:text} has no name, so it always gives its text.

var (
	shortNumber  = spelling.Pattern(`^\d{1,3}$`)
	variableName = spelling.Pattern(`^[A-Z][A-Z0-9_]+$`)
)

// warnOfShellForm looks at a placeholder whose default starts as one of the shell's operators ends, and at Log4j's ${env:NAME}.
func (r *Resolver) warnOfShellForm(n *tree.Node, p *placeholder) {
	name, word := p.name.written(), p.word.start()
	if p.operator != ":" || name == "" {
		return
	}
	if (name == "env" || name == "sys") && variableName().MatchString(word) {
		r.warn(n, "${%s:NAME} is the key %[1]s with the default NAME; for a variable write $%[1]s:NAME or ${NAME}, and to keep the default, ${%[1]s:${:NAME}}", name)
	}
	if !startsWithShellOperator(word) {
		return
	}
	operator, shown := word[:1], "default"
	word = p.word.written()[1:]
	if word == "" || shortNumber().MatchString(word) { // too little to be a secret
		shown = word
	}
	r.warn(n, "${%s:%s%s} has a default that begins with %q, where the shell has an operator; %s, and to keep the %[4]q write ${%[1]s:${:%[2]s%[3]s}}",
		name, operator, shown, operator, shellMeaning(name, operator, shown))
}

func (r *Resolver) warnOfColonless(n *tree.Node, name, operator string) {
	r.warn(n, "${%s%s...} is one name here, where the shell has an operator; %s, and otherwise define that key", name, operator, shellMeaning(name, operator, "default"))
}

func shellMeaning(name, operator, word string) string {
	switch operator {
	case "?":
		return "to require it write $env:" + name + ` and tag its field validate:"required"`
	case "+":
		return "for the shell's meaning move it to a .env file"
	}
	return "for the shell's meaning write ${" + name + ":" + word + "}"
}

// warnOfEscape is for \${name} and $${name}, which the shell and Compose keep as text.
func (r *Resolver) warnOfEscape(n *tree.Node, char string) {
	r.warn(n, "%s before a placeholder does not escape it; for the text ${name} write ${:$}{name}, and for %[1]s and then the value, ${:%[1]s}${name}", char)
}

var referenceLike = spelling.Pattern(`\$([A-Za-z]{2,11})([^A-Za-z0-9_]|$)`)

// warnOfNearMiss looks at a string that is no reference, for one that is misspelled or has text around it.
func (r *Resolver) warnOfNearMiss(n *tree.Node) {
	if n.Scan&tree.ScanReferences != tree.ScanReferences {
		return
	}
	dollar := "${:$}"
	if n.Scan&tree.ScanPlaceholders == 0 { // HOCON does not look into strings that it joins
		dollar = `$""`
	}
	for _, at := range referenceLike().FindAllStringSubmatchIndex(n.Text, maxErrors) {
		before, word, next := n.Text[:at[0]], n.Text[at[2]:at[3]], n.Text[at[4]:at[5]]
		kind := nearestKind(word)
		switch atStart := strings.TrimSpace(before) == ""; {
		case kind == "", strings.Contains(before, "${") && strings.HasSuffix(before, ":"): // a placeholder's default may be a reference
		case atStart && (next == ":" || word == kind && next != ""):
			r.warn(n, "the value is plain text, though it begins much like a reference; for one write $%s:NAME, and for the text, %s in place of the $", kind, dollar)
			return
		case word == kind && next == ":":
			r.warn(n, "$%s: is plain text here, since a reference must be the whole value; inside text write ${NAME}, and for the text itself, %s in place of the $", kind, dollar)
			return
		}
	}
}

// nearestKind returns the kind of reference that word is one typo away from, or "".
func nearestKind(word string) string {
	word = strings.ToLower(word)
	letters := func(text string) []byte { return slices.Sorted(slices.Values([]byte(text))) }
	for _, long := range []string{"environment", "reference", "system"} {
		kind := long[:3]
		if word == long || levenshtein.ComputeDistance(word, kind) <= 1 || slices.Equal(letters(word), letters(kind)) {
			return kind
		}
	}
	return ""
}
