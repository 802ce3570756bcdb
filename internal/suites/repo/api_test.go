package repo_test

import (
	"flag"
	"fmt"
	"go/types"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/tools/go/packages"
)

const module, root = "github.com/fxkit/fxkit", "../../../"

var update = flag.Bool("update", false, "add what is new to docs/api.txt")

// loaded holds our packages, and those that the docs use.
var loaded = sync.OnceValues(func() ([]*packages.Package, error) {
	return packages.Load(&packages.Config{Mode: packages.NeedName | packages.NeedTypes, Dir: root}, append(foreign(), "./app/...", module+"/fx...")...)
})

func public(p *packages.Package) bool {
	return strings.HasPrefix(p.PkgPath, module) && p.Name != "main" && !strings.Contains(p.PkgPath, "/internal")
}

func TestTheExportedAPIIsAsRecorded(t *testing.T) {
	all, err := loaded()
	require.NoError(t, err)
	var lines []string
	for _, p := range all {
		require.Empty(t, p.Errors)
		if public(p) {
			for _, line := range features(p.Types) {
				lines = append(lines, strings.TrimPrefix(p.PkgPath, module+"/")+": "+withoutNames(line)+"\n")
			}
		}
	}
	slices.Sort(lines)
	recorded := slices.Collect(strings.Lines(read(t, "docs/api.txt")))
	lacking := func(from, in []string) string {
		return strings.Join(slices.DeleteFunc(slices.Clone(from), func(line string) bool { return slices.Contains(in, line) }), "")
	}
	require.Empty(t, lacking(recorded, lines), "these are gone, which breaks programs; put them back")
	if *update {
		require.NoError(t, os.WriteFile(root+"docs/api.txt", []byte(strings.Join(lines, "")), 0o600))
		return
	}
	assert.Empty(t, lacking(lines, recorded), "these are new; to promise them for good, run make api")
}

// withoutNames drops the names of parameters and results, since changing one breaks nothing.
func withoutNames(line string) string {
	head, signature, found := strings.Cut(line, "(")
	if !found || strings.Contains(line, `:"`) { // a field with a tag
		return line
	}
	return head + parameterName.ReplaceAllString("("+signature, "$1")
}

var parameterName = regexp.MustCompile(`(\(|, )\w+ `)

func read(t *testing.T, name string) string {
	data, err := os.ReadFile(root + name)
	require.NoError(t, err)
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

// features has a line for each name, field and method.
func features(p *types.Package) (lines []string) {
	short := func(other *types.Package) string {
		if other == p {
			return ""
		}
		return other.Name()
	}
	for _, name := range p.Scope().Names() {
		switch o := p.Scope().Lookup(name).(type) {
		case *types.TypeName:
			if o.Exported() {
				lines = append(lines, typeFeatures(o, short)...)
			}
		case *types.Const:
			if o.Exported() {
				lines = append(lines, types.ObjectString(o, short)+" = "+o.Val().String())
			}
		default:
			if o.Exported() {
				lines = append(lines, types.ObjectString(o, short))
			}
		}
	}
	return lines
}

func typeFeatures(o *types.TypeName, short types.Qualifier) []string {
	if o.IsAlias() {
		return []string{types.ObjectString(o, short)}
	}
	head, kind := "type "+types.TypeString(o.Type(), short), types.TypeString(o.Type().Underlying(), short)
	var lines []string
	methods := types.NewMethodSet(types.NewPointer(o.Type()))
	switch u := o.Type().Underlying().(type) {
	case *types.Struct:
		kind = map[bool]string{true: "struct, comparable", false: "struct"}[types.Comparable(u)]
		for i := range u.NumFields() {
			if f := u.Field(i); f.Exported() {
				lines = append(lines, strings.TrimSpace(fmt.Sprintf("%s, field %s %s %s", head, f.Name(), types.TypeString(f.Type(), short), u.Tag(i))))
			}
		}
	case *types.Interface:
		kind, methods = fmt.Sprintf("interface of %d", u.NumMethods()), types.NewMethodSet(u)
	}
	for m := range methods.Methods() {
		if m.Obj().Exported() {
			lines = append(lines, head+", method "+m.Obj().Name()+strings.TrimPrefix(types.TypeString(m.Type(), short), "func"))
		}
	}
	return append(lines, head+" "+kind)
}
