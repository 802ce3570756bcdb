package fxconf

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/fxkit/fxkit/fxconf/internal/mask"
	"github.com/fxkit/fxkit/fxconf/internal/resolve"
	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// snapshot is the result of one load. Its trees never change.
type snapshot struct {
	loader *loader
	root   *tree.Node
	merged *tree.Node // root before it was resolved
	layers []layer
	// nullified is the resolver's.
	nullified map[string]string
	// defaults holds the files of fxkit-defaults/, by the path that each is for.
	defaults map[string]*pathDefaults

	mu       sync.Mutex
	warnings []string
	secrets  map[string]tree.Path // the paths that _mask and the bindings name
	mask     *mask.Mask           // made when it is first needed
	// scrubber is the mask's. Every log line reads it, so it takes no lock.
	scrubber atomic.Pointer[func(string) string]
}

// pathDefaults is what lies under a section when it is bound. A broken file
// harms only those who bind the section.
type pathDefaults struct {
	layers []layer
	err    error
}

func (l *loader) newSnapshot(root *tree.Node) *snapshot {
	return &snapshot{loader: l, root: root, secrets: map[string]tree.Path{}}
}

func (s *snapshot) readDefaults() error {
	l := s.loader
	dir := l.prefix + "-defaults"
	s.defaults = map[string]*pathDefaults{}
	for _, name := range l.files.available(dir) {
		docs, err := l.files.everywhere(dir+"/"+name, l.files.variants)
		if err != nil {
			return err
		}
		for i := range docs {
			docs[i].Under = tree.ParsePath(name)
		}
		d := &pathDefaults{}
		d.layers, d.err = l.parser().layers(docs)
		s.defaults[name] = d
		s.warnings = append(s.warnings, warningsOf(d.layers)...)
	}
	return nil
}

func (s *snapshot) value(path tree.Path) Value {
	v := Value{snapshot: s, node: s.root, near: s.root.Pos}
	for _, key := range path {
		v = v.Key(key)
	}
	return v
}

// section is value with the path's own defaults laid under it.
func (s *snapshot) section(path tree.Path) (Value, error) {
	v := s.value(path)
	d := s.defaults[path.String()]
	if d == nil {
		return v, nil
	}
	if d.err != nil {
		return v, d.err
	}
	root := s.root
	if v.node.Is(tree.Null) { // as for a default tag, null means not set
		root = tree.Rewrite(root, path[:len(path)-1], func(n *tree.Node) *tree.Node { return n.Without(path[len(path)-1]) })
	}
	r := resolve.New(tree.Merge(mergeLayers(d.layers), root), s.loader.variables())
	v.node = r.At(path)
	if v.node != nil {
		v.near = v.node.Pos
	}
	s.addWarnings(r.Warnings)
	return v, r.Err()
}

// addWarnings is for the warnings of a section's defaults, which are resolved only when it is bound.
func (s *snapshot) addWarnings(warnings []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, warning := range warnings {
		if !slices.Contains(s.warnings, warning) {
			s.warnings = append(s.warnings, warning)
		}
	}
}

func (s *snapshot) allWarnings() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.warnings)
}

func (s *snapshot) addSecrets(paths []tree.Path) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, path := range paths {
		if name := path.String(); s.secrets[name] == nil {
			s.secrets[name], s.mask = slices.Clone(path), nil
			s.scrubber.Store(nil)
		}
	}
}

func (s *snapshot) secretPaths() []tree.Path {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Values(s.secrets))
}

func withMask[T any](s *snapshot, use func(*mask.Mask) T) T {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.mask == nil {
		s.mask = mask.New(s.root, slices.Collect(maps.Values(s.secrets)))
	}
	return use(s.mask)
}

func (s *snapshot) scrub(text string) string {
	scrub := s.scrubber.Load()
	if scrub == nil {
		scrub = withMask(s, func(m *mask.Mask) *func(string) string {
			if s.scrubber.Load() == nil { // else another has made it while this one waited
				s.scrubber.Store(new(m.Scrubber()))
			}
			return s.scrubber.Load()
		})
	}
	return (*scrub)(text)
}

// masked hides the secrets in n, which stands or was written at the path.
func (s *snapshot) masked(n *tree.Node, path tree.Path) *tree.Node {
	if n == nil {
		return nil
	}
	return withMask(s, func(m *mask.Mask) *tree.Node {
		secret := mask.SecretPath(path, n, s.root)
		for i := range len(path) + 1 {
			secret = secret || s.secrets[path[:i].String()] != nil
		}
		return m.Apply(n, path.Locate(s.root), secret)
	})
}
