package repo_test

import (
	"context"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxconf"
)

func foreign() []string {
	return strings.Fields(`context database/sql embed flag log/slog net/http net/url testing time github.com/gin-gonic/gin
		github.com/stretchr/testify/assert go.uber.org/fx google.golang.org/grpc google.golang.org/grpc/interop/grpc_testing`)
}

func pages(t *testing.T) []string {
	names, err := filepath.Glob(root + "docs/*.md")
	require.NoError(t, err)
	for i := range names {
		names[i] = "docs/" + filepath.Base(names[i])
	}
	return append(names, "README.md")
}

func blocks(t *testing.T, page, language string) (all []string) {
	for _, match := range regexp.MustCompile("(?ms)^```"+language+"\n(.*?)^```").FindAllStringSubmatch(read(t, page), -1) {
		all = append(all, match[1])
	}
	return all
}

type importer map[string]*types.Package

func (i importer) Import(path string) (*types.Package, error) { return i[path], nil }

// A snippet has every import, and what testdata/given.txt declares.
func TestTheGoInTheDocsCompiles(t *testing.T) {
	all, err := loaded()
	require.NoError(t, err)
	known, header := importer{}, "package main\n"
	aliases := map[string]string{module + "/fxconf/consul": "consulconf", "google.golang.org/grpc/interop/grpc_testing": "pb"}
	for _, p := range all {
		known[p.PkgPath] = p.Types
		if public(p) || !strings.HasPrefix(p.PkgPath, module) {
			header += fmt.Sprintf("import %s %q\n", aliases[p.PkgPath], p.PkgPath)
		}
	}
	count := 0
	for _, page := range pages(t) {
		for _, code := range blocks(t, page, "go") {
			if regexp.MustCompile(`^// \S+\.go\n`).MatchString(code) { // a guide's file, which internal/suites/acceptance builds
				continue
			}
			count++
			files, whole := token.NewFileSet(), strings.HasPrefix(code, "package ")
			parse := func(text string) (*ast.File, error) { return parser.ParseFile(files, page, text, 0) }
			snippet, err := parse(map[bool]string{false: header}[whole] + code)
			if err != nil {
				snippet, err = parse(header + "func _() error {\n" + code + "\nreturn nil }")
			}
			require.NoError(t, err, code)
			given, err := parse(header + read(t, "internal/suites/repo/testdata/given.txt"))
			require.NoError(t, err)
			config := types.Config{Importer: known, Error: func(err error) {
				// What the snippet declares itself comes first, and wins.
				e := err.(types.Error) //nolint:errorlint // as Config promises
				own := e.Pos >= snippet.FileStart && e.Pos <= snippet.FileEnd
				if own && (whole || !regexp.MustCompile(`and not used|other declaration of`).MatchString(e.Msg)) {
					t.Errorf("%s: %s in:\n%s", page, e.Msg, code)
				}
			}}
			_, _ = config.Check("main", files, map[bool][]*ast.File{true: {snippet}, false: {snippet, given}}[whole], nil)
		}
	}
	assert.Greater(t, count, 20)
}

type example fxconf.Document

func (e example) Read(context.Context) ([]fxconf.Document, error) {
	return []fxconf.Document{fxconf.Document(e)}, nil
}

func TestTheConfigurationInTheDocsParses(t *testing.T) {
	for _, page := range pages(t) {
		for _, format := range []string{"hocon", "json", "yaml"} {
			for _, text := range blocks(t, page, format) {
				_, err := fxconf.Load(t.Context(), fxconf.AddStore(example{Name: page, Format: format, Data: []byte(text), Under: []string{"example"}}))
				assert.NoError(t, err, page)
			}
		}
	}
}

func TestLinksLeadSomewhere(t *testing.T) {
	for _, page := range pages(t) {
		prose := regexp.MustCompile("(?s)```.*?```|`[^`]*`").ReplaceAllString(read(t, page), "")
		for _, link := range regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]+))?\)`).FindAllStringSubmatch(prose, -1) {
			target := page
			if link[1] != "" {
				target = path.Join(path.Dir(page), link[1])
			}
			if _, err := os.Stat(root + target); assert.NoError(t, err, page) && link[2] != "" {
				plain := regexp.MustCompile(`[^\w\s#-]`).ReplaceAllString(strings.ToLower(read(t, target)), "")
				assert.True(t, regexp.MustCompile("#+-"+link[2]+"\n").MatchString(strings.ReplaceAll(plain, " ", "-")), "%s: %s", page, link[0])
			}
		}
		assert.Contains(t, "(README.md)"+read(t, "README.md"), "("+page+")")
	}
}
