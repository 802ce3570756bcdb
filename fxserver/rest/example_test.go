package rest_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"slices"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/rest"
)

type Book struct {
	Title string `json:"title" validate:"required"`
}

type Library struct{}

func (Library) ListBooks(context.Context) []Book                     { return nil }
func (Library) GetBooksByISBN(context.Context, string) (Book, error) { return Book{}, nil }
func (Library) PutBooksByISBN(context.Context, string, Book) error   { return nil }

func ExampleAPI_Mount() {
	group, err := rest.New().Mount("/api", Library{}) // return it from a constructor of fxserver.Provide
	if err != nil {
		log.Fatal(err)
	}
	for _, part := range group.Parts {
		route := part.(fxserver.Route)
		fmt.Println(route.Methods, group.Path+route.Path)
	}
	// Output:
	// [GET] /api/books
	// [GET] /api/books/:isbn
	// [PUT] /api/books/:isbn
}

func ExampleHandle() {
	type Search struct {
		Text  string `query:"q" validate:"required"`
		Limit int    `query:"limit" default:"2" validate:"min=1,max=50"`
	}
	search := func(_ context.Context, s Search) ([]Book, error) {
		return slices.Repeat([]Book{{s.Text}}, s.Limit), nil
	}
	route := func(api *rest.API) (fxserver.Route, error) { return rest.Handle(api, http.MethodGet, "/books", search) }
	conf, err := fxconf.Load(context.Background(), fxconf.Set("apiServer.http.port", 8080))
	if err != nil {
		log.Fatal(err)
	}
	var server *fxserver.Server
	fx.New(fx.NopLogger, fxconf.Module(conf), service.Module(), fxserver.Module("apiServer"), fxserver.Provide("apiServer", route),
		rest.Module("apiServer"), fx.Populate(&server))

	res := httptest.NewRecorder()
	server.ServeHTTP(res, httptest.NewRequest(http.MethodGet, "/books?q=Emma", nil))
	fmt.Println(res.Body)
	// Output: [{"title":"Emma"},{"title":"Emma"}]
}

func ExampleOptional() {
	type Patch struct {
		Subtitle rest.Optional[string] `json:"subtitle"`
	}
	for _, body := range []string{`{}`, `{"subtitle": null}`, `{"subtitle": "Part two"}`} {
		var patch Patch
		if err := json.Unmarshal([]byte(body), &patch); err != nil {
			log.Fatal(err)
		}
		subtitle := "Part one"
		patch.Subtitle.Apply(&subtitle)
		fmt.Printf("%q\n", subtitle)
	}
	// Output:
	// "Part one"
	// ""
	// "Part two"
}
