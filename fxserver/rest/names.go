package rest

import (
	"cmp"
	"fmt"
	"reflect"
	"regexp"
	"runtime"
	"slices"
	"strings"
)

// word is what a word of a method's name does to its path.
type word uint8

const (
	plain word = iota
	parameter
	namedParameter
)

func (i inherited) pathOf(words []string) (path string, _ error) {
	for at := 0; at < len(words); at++ {
		kind := i.words[strings.ToLower(words[at])]
		if kind == plain {
			path += "/" + words[at]
			continue
		}
		at++
		if at == len(words) {
			return "", fmt.Errorf("its name ends in %q, which wants a parameter after it; rename it, or use rest.Path or rest.PlainWord", words[at-1])
		}
		if kind == namedParameter {
			path += "/" + words[at]
		}
		path += "/:" + words[at]
	}
	return cmp.Or(path, "/"), nil
}

// bySpecificity puts fixed segments before parameters, and those before a rest.
func bySpecificity(a, b string) int {
	shape := func(path string) (kinds []int) {
		for segment := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' }) {
			kinds = append(kinds, min(strings.Count(segment, ":"), 1)+2*strings.Count(segment, "*"))
		}
		return kinds
	}
	return slices.Compare(shape(a), shape(b))
}

var decoration = regexp.MustCompile(`\[.*\]|[(*)]|-fm$`)

// nameOf returns a function's name like "path/to/pkg.Type.Method", the same for a method value as for a method expression.
func nameOf(fn any) string {
	if v := reflect.ValueOf(fn); v.Kind() == reflect.Func && !v.IsNil() {
		return decoration.ReplaceAllString(runtime.FuncForPC(v.Pointer()).Name(), "")
	}
	return ""
}

// lastWords returns the end of a dotted name.
func lastWords(name string, n int) string {
	words := strings.Split(name[strings.LastIndexByte(name, '/')+1:], ".")
	return strings.Join(words[max(0, len(words)-n):], ".")
}
