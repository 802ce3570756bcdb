package fxconf

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/format"
	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// volume is a place that files are read from: a resource tree, or the disk.
type volume struct {
	fsys fs.FS  // nil for the disk
	dir  string // on the disk; empty for the working directory
	// resource is set for a resource tree, which a name cannot climb out of.
	resource bool
}

// location is a file in a volume.
type location struct {
	*volume
	name string
}

func (l location) String() string {
	if l.fsys != nil {
		return l.name
	}
	return filepath.Join(l.dir, filepath.FromSlash(l.name))
}

func (l location) sibling(name string) location {
	if !path.IsAbs(name) && !filepath.IsAbs(name) {
		name = path.Join(path.Dir(filepath.ToSlash(l.name)), name)
	}
	return l.at(name)
}

func (v *volume) at(name string) location {
	if v.resource {
		name = path.Join(".", path.Clean("/"+name))
	}
	return location{v, name}
}

// files reads files, and remembers which ones on the disk a load depended on.
type files struct {
	disk      *volume
	resources []*volume // the first wins
	seen      stamps
}

func newFiles(s *settings) (*files, error) {
	f := &files{disk: &volume{}, seen: stamps{}}
	for _, dir := range s.dirs {
		f.resources = append(f.resources, &volume{dir: dir, resource: true})
	}
	for _, fsys := range s.trees {
		f.resources = append(f.resources, &volume{fsys: fsys, resource: true})
	}
	return f, f.checkResources()
}

func (f *files) checkResources() error {
	for _, v := range f.resources {
		if v.fsys != nil {
			continue
		}
		if info, err := os.Stat(v.dir); err != nil || !info.IsDir() {
			return fmt.Errorf("resources: %s is not a directory", v.dir)
		}
	}
	return nil
}

func (f *files) read(l location) (Document, error) {
	var (
		file fs.File
		err  error
	)
	if l.fsys != nil {
		file, err = l.fsys.Open(l.name)
	} else {
		f.seen.add(l.String())
		file, err = os.Open(l.String())
	}
	if err != nil {
		return Document{}, err
	}
	defer func() { _ = file.Close() }()
	var data bytes.Buffer
	if info, err := file.Stat(); err == nil {
		data.Grow(int(min(max(info.Size(), 0), tree.MaxFileSize)) + bytes.MinRead)
	}
	// One byte more than fits, so that the parser sees that it is too large.
	_, err = data.ReadFrom(io.LimitReader(file, tree.MaxFileSize+1))
	return Document{Name: l.String(), Data: data.Bytes(), origin: l}, err
}

// list returns a directory's entries, following links and leaving out the
// ..data and ..2024_01_01 folders that Kubernetes keeps the real files in.
func (f *files) list(dir location) (names, dirs []string, err error) {
	fsys, name := dir.fsys, dir.name
	if fsys == nil {
		fsys, name = os.DirFS(filepath.Clean(dir.String())), "."
		f.seen.addDir(dir.String())
	}
	entries, err := fs.ReadDir(fsys, name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, nil
	} else if err != nil {
		return nil, nil, fmt.Errorf("list %s: %w", dir, err)
	}
	for _, entry := range entries {
		isDir := entry.IsDir()
		if entry.Type()&fs.ModeSymlink != 0 {
			info, err := fs.Stat(fsys, path.Join(name, entry.Name()))
			if errors.Is(err, fs.ErrNotExist) {
				continue
			}
			isDir = err == nil && info.IsDir() // a link that cannot be followed fails whoever reads it
		}
		switch {
		case strings.HasPrefix(entry.Name(), ".."):
		case isDir:
			dirs = append(dirs, entry.Name())
		default:
			names = append(names, entry.Name())
		}
	}
	return names, dirs, nil
}

const (
	maxWalkDepth = 16
	maxWalked    = 10_000
)

// walk lists the files below dir, by their sorted paths from it.
func (f *files) walk(dir location) ([]string, error) {
	var found []string
	walked := 0
	for queue := []string{"."}; len(queue) > 0; queue = queue[1:] {
		names, dirs, err := f.list(dir.at(path.Join(dir.name, queue[0])))
		if err != nil {
			return nil, err
		}
		walked += len(names) + len(dirs)
		if walked > maxWalked || strings.Count(queue[0], "/") > maxWalkDepth {
			return nil, fmt.Errorf("%s holds more than %d entries or %d levels; check it for a link that loops", dir, maxWalked, maxWalkDepth)
		}
		for _, name := range names {
			found = append(found, path.Join(queue[0], name))
		}
		for _, name := range dirs {
			queue = append(queue, path.Join(queue[0], name))
		}
	}
	slices.Sort(found)
	return found, nil
}

// variants reads the files that are named base plus a known extension in any letter case.
func (f *files) variants(base location) ([]Document, error) {
	names, _, err := f.list(base.sibling("."))
	if err != nil {
		return nil, err
	}
	stem := path.Base(filepath.ToSlash(base.name))
	var docs []Document
	for _, ext := range format.Extensions() {
		for _, name := range names {
			if rest, ok := strings.CutPrefix(name, stem); ok && strings.EqualFold(rest, ext) {
				doc, err := f.read(base.sibling(name))
				if err != nil {
					return nil, err
				}
				docs = append(docs, doc)
			}
		}
	}
	return docs, nil
}

// named reads the file if its name has a known extension, else its variants. None is no error.
func (f *files) named(l location) ([]Document, error) {
	if _, known := format.Of(l.name); !known {
		return f.variants(l)
	}
	doc, err := f.read(l)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return []Document{doc}, err
}

// everywhere finds a resource in every tree. The tree that wins comes last.
func (f *files) everywhere(name string, find func(location) ([]Document, error)) ([]Document, error) {
	var all []Document
	for _, v := range slices.Backward(f.resources) {
		docs, err := find(v.at(name))
		if err != nil {
			return nil, err
		}
		all = append(all, docs...)
	}
	return all, nil
}

// first reads a resource's variants from the first tree that has any.
func (f *files) first(base string) ([]Document, error) {
	for _, v := range f.resources {
		if docs, err := f.variants(v.at(base)); err != nil || len(docs) > 0 {
			return docs, err
		}
	}
	return nil, nil
}

// available names the configuration files below a resource folder, without their extensions.
func (f *files) available(dir string) []string {
	var stems []string
	for _, v := range f.resources {
		names, _ := f.walk(v.at(dir)) // only for hints and reports
		for _, name := range names {
			if _, known := format.Of(name); known {
				stems = append(stems, strings.TrimSuffix(name, path.Ext(name)))
			}
		}
	}
	slices.Sort(stems)
	return slices.Compact(stems)
}
