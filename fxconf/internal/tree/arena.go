package tree

// Arena makes the nodes of one document. It takes them from blocks, which saves much of the
// cost of a large file, and counts them, so that a parser can stop at [MaxValues].
type Arena struct {
	free []Node
	made int
}

// New returns a node without content.
func (a *Arena) New(kind Kind, at Pos) *Node {
	const largestBlock = 200
	if len(a.free) == 0 {
		a.free = make([]Node, min(a.made+1, largestBlock))
	}
	n := &a.free[0]
	a.free = a.free[1:]
	a.made++
	n.Kind, n.Pos = kind, at
	return n
}

// Scalar is the function [Scalar].
func (a *Arena) Scalar(kind Kind, text string, at Pos) *Node {
	n := a.New(kind, at)
	n.Text = text
	return n
}

// Text is the function [Text].
func (a *Arena) Text(text string, scan Scan, at Pos) *Node {
	n := a.Scalar(String, text, at)
	n.Scan = scanOf(text, scan)
	return n
}

// Full reports whether the document has too many values.
func (a *Arena) Full() bool { return a.made > MaxValues }
