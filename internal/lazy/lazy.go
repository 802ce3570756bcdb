// Package lazy puts off work that most runs of a program never need.
package lazy

import (
	"regexp"
	"sync"
)

// Regexp compiles an expression when it is first used, not when the program is loaded.
func Regexp(expression string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(expression) })
}
