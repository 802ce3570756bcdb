package rest_test

import (
	"context"
	"fmt"
	"log"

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
