package format

import (
	"strings"

	"github.com/magiconair/properties"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// parseProperties nests dotted keys. It hands the library one entry at a time,
// which is how each value gets its line.
func parseProperties(text string, src *tree.Source, scan tree.Scan) (*tree.Node, error) {
	root := tree.New(tree.Object, tree.Pos{Source: src, Line: 1})
	loader := properties.Loader{Encoding: properties.UTF8, DisableExpansion: true}
	rows := strings.Split(text, "\n")
	for i := 0; i < len(rows); i++ {
		first, at := i, tree.Pos{Source: src, Line: i + 1}
		if row := strings.TrimLeft(rows[i], " \t\f"); row == "" || row[0] == '#' || row[0] == '!' {
			continue
		}
		for i+1 < len(rows) && (len(rows[i])-len(strings.TrimRight(rows[i], `\`)))%2 == 1 {
			i++
		}
		entry, err := loader.LoadBytes([]byte(strings.Join(rows[first:i+1], "\n") + "\n"))
		if err != nil {
			return nil, at.Errorf(`invalid properties entry; write key=value, and \\ for a backslash`)
		}
		for key, value := range entry.Map() {
			if err := SetDotted(root, key, tree.Text(value, scan, at), scan); err != nil {
				return nil, err
			}
		}
	}
	return root, nil
}

// SetDotted sets a value at a dotted key. A key cannot be both a value and a section.
func SetDotted(root *tree.Node, key string, value *tree.Node, scan tree.Scan) error {
	path := tree.ParsePath(key)
	switch {
	case len(path) == 0:
		return value.Errorf("a value has no key; write key=value")
	case len(path) > tree.MaxDepth:
		return value.Errorf("%s", tree.TooDeep)
	}
	obj := root
	for i, step := range path {
		last, child := i == len(path)-1, obj.Get(step)
		if child != nil && last == (child.Kind == tree.Object) {
			return value.Errorf(`%s is both a value and a section (see %s); rename one, or write \\. for a dot that is part of a key`,
				path[:i+1], child.Pos)
		}
		if last {
			child = value
		} else if child == nil {
			child = tree.New(tree.Object, value.Pos)
		}
		obj.SetMember(tree.Field(step, child, scan))
		obj = child
	}
	return nil
}
