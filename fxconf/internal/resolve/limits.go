package resolve

import (
	"fmt"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

const (
	maxChain  = 2000 // references that wait on one another
	maxErrors = 50
	// maxNesting bounds the recursion, in which a reference takes several steps.
	maxNesting = 10 * maxChain
	// maxWork bounds what is built along the way, which may never reach the result.
	maxWork = 4 * tree.MaxWeight
)

var tooLong = fmt.Sprintf("more than %d references wait on one another", maxChain)

// chargeWork accounts for work about to be done, and reports whether it may be.
func (r *Resolver) chargeWork(n *tree.Node, weight int) bool {
	r.work += weight
	if r.work > maxWork || weight > tree.MaxWeight {
		r.halt(n, tree.TooHeavy)
	}
	return !r.halted
}

// enter bounds the recursion. When it returns true, leave must follow.
func (r *Resolver) enter(n *tree.Node) bool {
	if r.nesting == maxNesting {
		r.halt(n, tooLong)
	}
	if !r.chargeWork(n, tree.ValueWeight*(1+len(n.Members)+len(n.Items))) {
		return false
	}
	r.nesting++
	return true
}

func (r *Resolver) leave() { r.nesting-- }
