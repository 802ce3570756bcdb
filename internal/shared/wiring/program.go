package wiring

import (
	"cmp"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strings"
)

// Program is in the graph of an application that app runs.
type Program struct{ Name, Version string }

// Complete fills what p lacks from the build. p may be nil.
func (p *Program) Complete() Program {
	p = cmp.Or(p, &Program{})
	version := build().Main.Version
	if version == "(devel)" {
		version = ""
	}
	return Program{cmp.Or(p.Name, strings.TrimSuffix(filepath.Base(os.Args[0]), ".exe")), cmp.Or(p.Version, version, "devel")}
}

func build() *debug.BuildInfo {
	info, _ := debug.ReadBuildInfo()
	return cmp.Or(info, &debug.BuildInfo{})
}

// BuildDetails describes the build, a fact to a line.
func BuildDetails() (lines []string) {
	for _, s := range build().Settings {
		if name, ok := strings.CutPrefix(s.Key, "vcs."); ok {
			lines = append(lines, name+" "+s.Value)
		}
	}
	for _, dep := range build().Deps {
		if strings.HasSuffix(dep.Path, "/fxkit") {
			lines = append(lines, "fxkit "+dep.Version)
		}
	}
	return append(lines, runtime.Version()+" "+runtime.GOOS+"/"+runtime.GOARCH)
}
