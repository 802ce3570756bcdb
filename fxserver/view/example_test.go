package view_test

import (
	"context"
	"log"
	"os"
	"testing/fstest"

	"github.com/fxkit/fxkit/fxserver/view"
)

func ExampleNew() {
	views := view.New(fstest.MapFS{
		"_layout.html": {Data: []byte(`{{define "page"}}<main>{{block "content" .}}{{end}}</main>{{end}}`)},
		"hello.html":   {Data: []byte(`{{template "page" .}}{{define "content"}}Hello, {{.}}!{{end}}`)},
	})
	if err := views.Start(context.Background()); err != nil { // the supervisor does this
		log.Fatal(err)
	}
	if _, err := views.Execute(os.Stdout, "hello.html", "Ada & Bob"); err != nil { // in a handler: views.Render
		log.Fatal(err)
	}
	// Output: <main>Hello, Ada &amp; Bob!</main>
}
