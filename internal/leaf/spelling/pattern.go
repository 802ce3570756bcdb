package spelling

import (
	"regexp"
	"sync"
)

// Pattern compiles a regular expression when it is first used. Most runs of a program never use most of them.
func Pattern(expression string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(expression) })
}
