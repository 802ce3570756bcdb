package fxconf

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// likelyMistakes finds what is set, unread, and most likely a mistake. A section that is merely
// unread is none: files are shared between programs, and components are switched off.
// Unless all of the application has been built, only a near miss counts.
func (c *Config) likelyMistakes(all bool) (found []error) {
	for _, o := range c.loader.overrides {
		if all && !c.reads(o.path) {
			found = append(found, fmt.Errorf("%s: nothing reads this path; check its spelling", o.value.Name))
		}
	}
	current := c.snapshot()
	referred := sync.OnceValue(current.targets)
	hints := c.nearMisses(current)
	if all {
		maps.Copy(hints, c.forgottenModules(current))
	}
	for _, name := range slices.Sorted(maps.Keys(hints)) {
		path := tree.ParsePath(name)
		if !slices.ContainsFunc(referred(), func(target tree.Path) bool { return target.HasPrefix(path) }) {
			found = append(found, current.value(path).Errorf("nothing reads this key; %s", hints[name]))
		}
	}
	return found
}

// readPaths returns the paths that are read, and the sections above them, by their spelling.
func (c *Config) readPaths() map[string]tree.Path {
	c.mu.Lock()
	defer c.mu.Unlock()
	all := map[string]tree.Path{}
	for name := range c.readers.paths {
		path := tree.ParsePath(name)
		for i := range path {
			all[path[:i+1].String()] = path[:i+1]
		}
	}
	return all
}

// unreadKeys lists the keys of a section of which nothing is read.
func (c *Config) unreadKeys(s *snapshot, section tree.Path, read map[string]tree.Path) []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.DeleteFunc(s.value(section).Keys(), func(key string) bool {
		path := append(slices.Clip(section), key)
		return read[path.String()] != nil || c.readers.of(path) != 0
	})
}

// nearMisses returns, by path, a hint for each unread key that is much like one which is read and not set.
func (c *Config) nearMisses(s *snapshot) map[string]string {
	read := c.readPaths()
	absent := map[string][]string{} // by the section that lacks them
	for name, path := range read {
		if last := len(path) - 1; name != c.Prefix() && !s.value(path).Exists() {
			absent[path[:last].String()] = append(absent[path[:last].String()], path[last])
		}
	}
	hints := map[string]string{}
	for section, keys := range absent {
		for _, key := range c.unreadKeys(s, read[section], read) {
			if near, ok := spelling.Nearest(key, keys); ok {
				hints[append(slices.Clip(read[section]), key).String()] = fmt.Sprintf("did you mean %q?", near)
			}
		}
	}
	return hints
}

// forgottenModules returns a hint for each unread top-level key whose form tells what it is meant for.
func (c *Config) forgottenModules(s *snapshot) map[string]string {
	read := c.readPaths()
	hints := map[string]string{}
	for _, key := range c.unreadKeys(s, nil, read) {
		path, section := tree.Path{key}.String(), s.value(tree.Path{key})
		switch first, _, dotted := strings.Cut(key, "."); {
		case dotted && read[tree.Path{first}.String()] != nil:
			hints[path] = "dots do not nest here, so write it as one key inside another"
		case strings.HasPrefix(key, wiring.RegistryPrefix):
			hints[path] = "add fxregistry.Module to deploy its entries"
		case key == "grpcServer" && section.IsObject():
			hints[path] = `add grpcserver.Module("grpcServer") to run the server`
		case key == "adminServer" && section.Key("http").IsObject():
			hints[path] = "add admin.Module() to run the admin server"
		case key == "apiServer" && section.IsObject(), section.Key("http").IsObject() && section.Key("routes").Exists():
			hints[path] = fmt.Sprintf("add fxserver.Module(%q) to run the server", key)
		}
	}
	return hints
}

// withMisspelling adds to the error of a section that is not set the key that may have been meant for it.
func (s *snapshot) withMisspelling(path tree.Path, err error) error {
	for i, key := range path {
		section := s.value(path[:i])
		if section.Key(key).Exists() {
			continue
		}
		others := slices.DeleteFunc(section.Keys(), func(other string) bool { return other == key })
		if near, ok := spelling.Nearest(key, others); ok {
			return errors.Join(err, section.Key(near).Errorf("%s is missing; is this key a misspelling of %q?", path[:i+1], key))
		}
		break
	}
	return err
}
