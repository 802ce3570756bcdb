// Companies is a REST API whose routes come from the names of its methods.
//
//	go run ./examples/companies
//	curl -H 'Authorization: demo' localhost:8080/api/company/acme
//	curl localhost:8080/openapi.json
//	go run ./examples/companies routes
package main

import (
	"embed"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/fxserver/rest"
)

//go:embed resources
var files embed.FS

func main() { app.Main(compose, app.Resources(files)) }

func compose(conf *fxconf.Config) fx.Option {
	return fx.Options(
		fxregistry.Module(conf, auth.Definitions(), rest.Definitions(),
			fxregistry.Define("sample.Companies", NewCompanies, fxregistry.Config[[]Company]())),
		rest.Module("apiServer", rest.Verb("find", "GET", 0)),
		fxserver.Module("apiServer"),
	)
}
