// Package tree is the configuration tree that every format parses into.
//
// A node may be changed only by the code that is building it. After that it is
// shared between layers and snapshots, and a change makes a copy.
package tree

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Limits on what configuration may make the process hold.
const (
	MaxFileSize = 8 << 20
	MaxDepth    = 100
	// MaxWeight bounds a tree after expansion. A value weighs ValueWeight plus its text.
	MaxWeight   = 64 << 20
	ValueWeight = 64
	MaxValues   = MaxWeight / ValueWeight
)

// Messages for input beyond the limits.
var (
	TooDeep  = fmt.Sprintf("values are nested more than %d deep", MaxDepth)
	TooHeavy = fmt.Sprintf("the configuration expands to more than %d values or %d MiB", MaxValues, MaxWeight>>20)
)

// Kind is the type of a node.
type Kind uint8

// The last three kinds come from HOCON and are gone once a tree is resolved.
const (
	Null Kind = iota
	Bool
	Number
	String
	Array
	Object
	Subst   // ${path}
	Concat  // Items are joined once their substitutions are known
	Delayed // Items[1] is merged over Items[0] once both are known
)

func (k Kind) String() string {
	return [...]string{"null", "a boolean", "a number", "a string", "an array", "an object",
		"a substitution", "a concatenation", "a merge"}[k]
}

// Scan says which references a string, or an object's keys, may still hold.
type Scan uint8

// The kinds of reference.
const (
	ScanEnv Scan = 1 << iota
	ScanSys
	ScanRef
	ScanPlaceholders

	ScanReferences = ScanEnv | ScanSys | ScanRef
	ScanAll        = ScanReferences | ScanPlaceholders
)

// Source is a file, a variable or a store that nodes come from.
type Source struct {
	Name   string
	Secret bool
	// Untyped formats do not need quotes around text, so 8080 may be meant as a string.
	Untyped bool
	// Instance is set for a module instance, which has variables of its own.
	Instance *Instance
	// Env holds variables of last resort: the meta configuration's, for an inline store.
	Env *Node
	// Shell is set for a .env file, whose placeholders have the shell's forms.
	Shell bool
	// Earlier holds, by line, the value that an assignment in a .env file has replaced.
	Earlier map[int]*Node
	// Warnings tells of what the parser found doubtful.
	Warnings []string
}

// Instance holds the variable maps that a module instance reads around the process's own.
type Instance struct{ Env, RootEnv *Node }

// Pos is where a value was written. Line is 0 where there are no lines.
type Pos struct {
	Source *Source
	Line   int
}

func (p Pos) String() string {
	switch {
	case p.Source == nil:
		return ""
	case p.Line == 0:
		return p.Source.Name
	}
	return p.Source.Name + ":" + strconv.Itoa(p.Line)
}

// Errorf returns an error that starts with the position.
func (p Pos) Errorf(format string, args ...any) error {
	if p.Source == nil {
		return fmt.Errorf(format, args...)
	}
	return fmt.Errorf("%s: %w", p, fmt.Errorf(format, args...))
}

// MaxWarnings bounds the warnings of one document, and those of resolving a tree.
const MaxWarnings = 50

// Warnf adds a warning, which starts with the position, to those of the source.
func (p Pos) Warnf(format string, args ...any) {
	if len(p.Source.Warnings) < MaxWarnings {
		p.Source.Warnings = append(p.Source.Warnings, p.Errorf(format, args...).Error())
	}
}

// Node is one value.
type Node struct {
	Pos
	Kind Kind
	Scan Scan
	// Sealed marks an object that replaced something else, and so hides all below it.
	Sealed bool
	// Blank marks the white space between the parts of a Concat.
	Blank bool
	// Semicolon marks an unquoted ; in HOCON, which is dropped after an array or an object.
	Semicolon bool

	Text string // of a scalar; a decimal number keeps its digits as they were written
	// Spelling is how a bare YAML number or boolean was written, if not as Text: 0x1F, True.
	Spelling string

	Items   []*Node
	Members []Member
	Target  *Target // of a Subst
	Trace   *Trace  // of a value that a reference produced

	index *index // of a large object's members
}

// Member is one key of an object.
type Member struct {
	Key   string
	Value *Node
	// Template marks a key that holds placeholders.
	Template bool
}

// Target is what a HOCON substitution points at.
type Target struct {
	Path Path
	// Prefix counts the leading keys that an include put in front of the written path.
	Prefix   int
	Optional bool
}

// Trace says how a reference came by its value.
type Trace struct {
	Via  string  // such as "$DB_PORT"
	From []*Node // the resolved values that went into it
	// Copy is set when the value is From[0] itself, perhaps cast.
	Copy bool
	// Want names the type that From[0] could not be cast to. The value is then null.
	Want string
	// Variable is the name of the variable whose text this node holds.
	Variable string
	// Unresolved names a required reference that came to nothing, in this value or in one that went into it.
	Unresolved string
}

// Unresolved returns that of the node's trace, or "".
func (n *Node) Unresolved() string {
	if n == nil || n.Trace == nil {
		return ""
	}
	return n.Trace.Unresolved
}

// New returns a node without content.
func New(kind Kind, at Pos) *Node { return &Node{Kind: kind, Pos: at} }

// Scalar returns a node that is never scanned for references.
func Scalar(kind Kind, text string, at Pos) *Node { return &Node{Kind: kind, Text: text, Pos: at} }

// Text returns a string that is scanned for the given references.
func Text(text string, scan Scan, at Pos) *Node {
	n := Scalar(String, text, at)
	n.Scan = scanOf(text, scan)
	return n
}

func scanOf(text string, scan Scan) Scan {
	if !strings.Contains(text, "$") {
		return 0
	}
	return scan
}

// Canonical returns the text to read a number from. For a string that is only a copy of
// a bare value's spelling, such as "1_000" from a placeholder, it is that value's: "1000".
func (n *Node) Canonical() string {
	if n.Kind != String || n.Trace == nil {
		return n.Text
	}
	if i := slices.IndexFunc(n.Trace.From, func(from *Node) bool { return from.Kind <= String && from.AsText() == n.Text }); i >= 0 {
		return n.Trace.From[i].Canonical()
	}
	return n.Text
}

// Pending reports whether the node's kind is unknown until substitutions are resolved.
func (n *Node) Pending() bool { return n.Kind >= Subst }

// Absent reports whether the node is missing or null.
func (n *Node) Absent() bool { return n == nil || n.Kind == Null }

// Is reports whether the node exists and has the kind.
func (n *Node) Is(kind Kind) bool { return n != nil && n.Kind == kind }

// Copy returns a node that shares its members with n, so Set must not be called on it.
func (n *Node) Copy() *Node {
	c := *n
	return &c
}

// Clone returns a copy whose members and items may be changed.
func (n *Node) Clone() *Node {
	c := n.Copy()
	c.Items = slices.Clone(n.Items)
	c.Members = slices.Clone(n.Members)
	c.reindex()
	return c
}

// Get returns an object's member, or nil. It accepts a nil or non-object receiver.
func (n *Node) Get(key string) *Node {
	if n == nil {
		return nil
	}
	if i := n.find(key); i >= 0 {
		return n.Members[i].Value
	}
	return nil
}

// At follows a path through objects.
func (n *Node) At(path Path) *Node {
	for _, key := range path {
		n = n.Get(key)
	}
	return n
}

// Set adds or replaces a member of an object under construction.
func (n *Node) Set(key string, value *Node) { n.SetMember(Member{Key: key, Value: value}) }

// SetMember is Set for a key that may be a template.
func (n *Node) SetMember(m Member) {
	if m.Template {
		n.Scan = ScanPlaceholders
	}
	if i := n.find(m.Key); i >= 0 {
		n.Members[i] = m
		return
	}
	n.add(m)
}

// Add adds a member, unless the object has its key already.
func (n *Node) Add(m Member) (added bool) {
	if n.find(m.Key) >= 0 {
		return false
	}
	if m.Template {
		n.Scan = ScanPlaceholders
	}
	n.add(m)
	return true
}

func (n *Node) add(m Member) {
	if len(n.Members) == cap(n.Members) {
		// Doubling keeps the cost of a key level, where append slows down to a quarter.
		n.Members = slices.Grow(n.Members, len(n.Members))
	}
	n.Members = append(n.Members, m)
	if n.index == nil || n.index.isFull(len(n.Members)) {
		n.reindex()
	} else {
		n.index.add(m.Key, len(n.Members)-1)
	}
}

// Field returns a member whose key is a template if scan allows it to be one.
func Field(key string, value *Node, scan Scan) Member {
	return Member{Key: key, Value: value, Template: scan&ScanPlaceholders != 0 && strings.Contains(key, "${")}
}

// Without returns the object less one member.
func (n *Node) Without(key string) *Node {
	i := n.find(key)
	if i < 0 {
		return n
	}
	c := n.Copy()
	c.Members = slices.Delete(slices.Clone(n.Members), i, i+1)
	c.reindex()
	return c
}

// Children yields the values directly inside the node.
func (n *Node) Children(yield func(*Node) bool) {
	for _, item := range n.Items {
		if !yield(item) {
			return
		}
	}
	for _, m := range n.Members {
		if !yield(m.Value) {
			return
		}
	}
}
