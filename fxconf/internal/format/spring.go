package format

import (
	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// warnOfProfile tells of a document that Spring would apply only on a condition.
func warnOfProfile(document *tree.Node) {
	for _, key := range []string{"spring.config.activate.on-profile", "spring.config.activate.onProfile", "spring.config.activate.on-cloud-platform", "spring.profiles"} {
		n := findDotted(document, key)
		if !n.Absent() && n.Kind != tree.Object {
			n.Warnf("%s has no effect, so this document always applies; for one environment alone, move it to that environment's file, "+
				"or else remove the key", key)
		}
	}
}

// findDotted follows a dotted key however it is split into nested keys, as Spring does.
func findDotted(n *tree.Node, key string) *tree.Node {
	if found := n.Get(key); found != nil || n == nil {
		return found
	}
	for i := range len(key) {
		if key[i] != '.' {
			continue
		}
		if found := findDotted(n.Get(key[:i]), key[i+1:]); found != nil {
			return found
		}
	}
	return nil
}
