// Package readymade holds what the ready-made registry components have in common.
package readymade

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/internal/leaf/safefs"
)

// Factory makes a filter for each use that has a conf. The other uses share one, made from the entry's section.
type Factory[T any] struct {
	build  func(T) (fxserver.Filter, error)
	shared func() (fxserver.Filter, error)
}

// NewFactory takes the entry's section, which may be nil.
func NewFactory[T any](section *T, build func(T) (fxserver.Filter, error)) *Factory[T] {
	if section == nil {
		section = new(T)
	}
	return &Factory[T]{build, sync.OnceValues(func() (fxserver.Filter, error) { return build(*section) })}
}

// Filter is called by the server.
func (f *Factory[T]) Filter(conf *T) (fxserver.Filter, error) {
	if conf == nil {
		return f.shared()
	}
	return f.build(*conf)
}

// SharesSection makes it a catalog.Shared, so that an empty conf does not stand for the defaults.
func (*Factory[T]) SharesSection() {}

// Guard is a [Factory] whose filters decide who may pass.
type Guard[T any] struct{ *Factory[T] }

// GuardsAccess makes it a catalog.Guard.
func (Guard[T]) GuardsAccess() {}

// DefineGuard is [Define] for a [Guard].
func DefineGuard[T any](name string, build func(T) (fxserver.Filter, error)) fxregistry.Definition {
	construct := func(section *T) Guard[T] { return Guard[T]{NewFactory(section, build)} }
	return fxregistry.Define(name, construct, fxregistry.Config[*T](fxconf.RequireResolved()))
}

// Define defines a filter that needs nothing but its configuration.
func Define[T any](name string, build func(T) (fxserver.Filter, error), opts ...fxconf.BindOption) fxregistry.Definition {
	return fxregistry.Define(name, func(section *T) *Factory[T] { return NewFactory(section, build) }, fxregistry.Config[*T](opts...))
}

// Folder is the keys that say where an entry's files are.
type Folder struct {
	Directory string `json:"directory" validate:"excluded_with=Resources"`
	Resources string `json:"resources"`
}

// Open returns the files. Without either key they are in the given resource folder.
func (f Folder) Open(conf *fxconf.Config, resources string) fs.FS {
	switch {
	case f.Directory != "":
		return safefs.Dir(f.Directory)
	case f.Resources != "":
		return conf.Folder(f.Resources)
	}
	return conf.Folder(resources)
}

// CheckFolder is for Start, so that a wrong name does not pass for an empty folder.
func CheckFolder(files fs.FS) error {
	if files == nil {
		return errors.New("the field Files is not set")
	}
	if _, err := fs.Stat(files, "."); err != nil {
		return fmt.Errorf(`its folder cannot be opened; mend "directory" or "resources": %w`, err)
	}
	return nil
}

// ReadFile reads a file of up to 8 MiB.
func ReadFile(files fs.FS, name string) ([]byte, error) {
	const maxSize = 8 << 20
	if info, err := fs.Stat(files, name); err == nil && info.Size() > maxSize {
		return nil, fmt.Errorf("%s is larger than %d MiB", name, maxSize>>20)
	}
	return fs.ReadFile(files, name)
}
