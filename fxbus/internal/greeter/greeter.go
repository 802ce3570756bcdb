// Package greeter is an interface with every shape of method, for the tests of fxbus and fxbusgen.
package greeter

import (
	"context"
	htmltemplate "html/template"
	"io"
	"text/template"
	"time"
)

//go:generate go tool fxbusgen Greeter

// Greeter is the interface.
type Greeter interface {
	io.Closer
	//fxbus:address greet
	Greet(ctx context.Context, name string) (string, error)
	Join(ctx context.Context, separator string, words ...string) (text string, count int, err error)
	Unnamed(context.Context, time.Duration, template.FuncMap, htmltemplate.HTML) error
	Left(ctx context.Context, name string) //fxbus:address left
	Tick()
}
