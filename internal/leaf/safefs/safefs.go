// Package safefs gives file systems that no link leads out of.
package safefs

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"
)

// Dir is a directory on the disk. It follows the links that stay inside it, and opens
// the directory anew each time, so that it may be replaced.
type Dir string

// Open implements fs.FS. It refuses what is neither a file nor a directory, since opening that may block.
func (d Dir) Open(name string) (fs.File, error) {
	root, err := os.OpenRoot(string(d))
	if err != nil {
		return nil, err
	}
	defer func() { _ = root.Close() }()
	if info, err := fs.Stat(root.FS(), name); err != nil || !info.IsDir() && !info.Mode().IsRegular() {
		return nil, hidden(name)
	}
	return root.FS().Open(name)
}

func hidden(name string) error { return &fs.PathError{Op: "open", Path: name, Err: fs.ErrNotExist} }

// NoLinks hides every link in fsys, since it cannot tell where one leads.
func NoLinks(fsys fs.FS) fs.FS {
	if links, ok := fsys.(fs.ReadLinkFS); ok {
		return noLinks{links}
	}
	return fsys
}

type noLinks struct{ fsys fs.ReadLinkFS }

func (n noLinks) Open(name string) (fs.File, error) {
	for rest := name; rest != ""; rest = rest[:max(0, strings.LastIndexByte(rest, '/'))] {
		if info, err := n.fsys.Lstat(rest); rest != "." && (err != nil || !info.IsDir() && !info.Mode().IsRegular()) {
			return nil, hidden(name)
		}
	}
	return n.fsys.Open(name)
}

// Overlay holds the files of several systems. The first that has a name wins.
type Overlay []fs.FS

// Open implements fs.FS.
func (o Overlay) Open(name string) (fs.File, error) {
	for _, fsys := range o {
		if file, err := fsys.Open(name); !errors.Is(err, fs.ErrNotExist) {
			return file, err
		}
	}
	return nil, hidden(name)
}

// ReadDir implements fs.ReadDirFS.
func (o Overlay) ReadDir(name string) (all []fs.DirEntry, _ error) {
	missing := hidden(name)
	for _, fsys := range o {
		entries, err := fs.ReadDir(fsys, name)
		if err == nil {
			all, missing = append(all, entries...), nil
		} else if !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	slices.SortStableFunc(all, func(a, b fs.DirEntry) int { return strings.Compare(a.Name(), b.Name()) })
	return slices.CompactFunc(all, func(a, b fs.DirEntry) bool { return a.Name() == b.Name() }), missing
}
