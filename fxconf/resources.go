package fxconf

import (
	"io/fs"

	"github.com/fxkit/fxkit/internal/leaf/safefs"
)

// Folder returns a folder of the resources, such as one of templates. Where two trees
// hold the same file, the first wins. No link leads out of it.
func (c *Config) Folder(name string) fs.FS {
	var all safefs.Overlay
	for _, v := range c.loader.files.resources {
		if at := v.at(name); v.fsys == nil {
			all = append(all, safefs.Dir(at.String()))
		} else if sub, err := fs.Sub(v.fsys, at.name); err == nil { // at has made the name valid
			all = append(all, safefs.NoLinks(sub))
		}
	}
	return all
}
