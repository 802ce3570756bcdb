package acceptance_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// withImports makes a program of a page's example, which leaves them out.
func withImports(code string) string {
	const fxkit = "github.com/fxkit/fxkit/"
	paths := strings.Fields("context database/sql embed log/slog net/http net/url time go.uber.org/fx github.com/gin-gonic/gin google.golang.org/grpc")
	for ours := range strings.FieldsSeq(`app app/admin app/telemetry fxbus fxclient fxclient/sqldb fxconf fxconf/vault fxregistry fxregistry/service
		fxsd fxsd/cluster fxsd/consul fxserver fxserver/filters fxserver/grpcserver fxserver/rest fxserver/socket`) {
		paths = append(paths, fxkit+ours)
	}
	imports := map[string]string{"consulconf": fxkit + "fxconf/consul", "pb": "google.golang.org/grpc/interop/grpc_testing"}
	for _, path := range paths {
		imports[filepath.Base(path)] = path
	}
	header := "package main\nimport _ \"github.com/jackc/pgx/v5/stdlib\"\n"
	for name, path := range imports {
		if regexp.MustCompile(`[^\w.]` + name + `\.[A-Z]`).MatchString(code) {
			header += "import " + name + ` "` + path + "\"\n"
		}
	}
	return header + code
}

func TestTheExampleThatOpensEachPageIsValid(t *testing.T) {
	t.Setenv("DB_PASSWORD", "of-the-test")
	for page := range strings.FieldsSeq(`application bus cluster configuration consul controllers discovery filters
		grpc operations redeployment registries routing services sockets sql`) {
		t.Run(page, func(t *testing.T) {
			text, err := os.ReadFile(filepath.Join(root(t), "docs", page+".md"))
			require.NoError(t, err)
			opening := regexp.MustCompile("(?ms)^```go\n(.*?)^```\n(?:\n```(hocon|yaml)\n(.*?)^```)?").FindStringSubmatch(string(text))
			require.NotNil(t, opening)
			r := &reader{t: t, dir: t.TempDir()}
			r.makeModule()
			r.write("main.go", withImports(opening[1]))
			if format := opening[2]; format != "" {
				r.write("resources/application."+format, opening[3])
			} else {
				r.write("resources/application.json", "{}")
			}
			output := r.shell("go run . validate --resources resources", false)
			assert.Contains(t, output, "valid (")
			assert.NotContains(t, output, "level=WARN")
		})
	}
}
