package main

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/openapitest"
)

func TestTheAPIDoesWhatItsDocumentSays(t *testing.T) {
	api := openapitest.New(t, fxtest.Start(t, compose, fxtest.Resources(files)).Server(""))
	const globex = `{"name":"Globex","country":"Norway"}`
	for _, step := range [][2]string{
		{"GET /api/company/globex", "^200 " + globex}, {"GET /api/company/none", "^404"},
		{"GET /api/company/acme/employees", `^200 \[{"name":"Employee 1"}`}, {"GET /api/company/globex/employees", `^200 \[\]$`},
		{"GET /api/companies/named/globex", "^200 " + globex},
		{"GET /api/companies/located/norway", `^200 \[` + globex}, {"GET /api/companies/located/atlantis", "^404"},
		{`PUT /api/company/initech {"name": "Initech", "country": "Norway"}`, "^200"},
		{`PUT /api/company/initech {"name": "Other"}`, "^400"}, {`PUT /api/company/initech {"name":`, "^400"}, {`PUT /api/company/initech {}`, "^400.*name is required"},
		{"GET /api/companies/search?name=acme&country=norway", "^200 .*Acme.*Globex.*Initech"}, {"GET /api/companies/search", `^200 \[\]$`},
	} {
		assert.Regexp(t, "^401", api.Ask(step[0]))
		assert.Regexp(t, "^401", api.Ask(step[0], "Authorization: guess"))
		assert.Regexp(t, step[1], api.Ask(step[0], "Authorization: demo"))
	}
	assert.Equal(t, 5, api.Doc.Paths.Len())
}
