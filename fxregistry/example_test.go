package fxregistry_test

import (
	"context"
	"fmt"
	"log"
	"testing/fstest"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
)

type Sender interface{ Send(text string) }

type Printer struct {
	Label string `json:"label" default:"printed"`
}

func (p *Printer) Send(text string) { fmt.Printf("%s: %s\n", p.Label, text) }

func NewPrinter(config Printer) *Printer { return &config }

type Silence struct{}

func (Silence) Send(string) {}

func ExampleModule() {
	conf, err := fxconf.Load(context.Background(), fxconf.SetText("registry:components", `{"sender": {"main": "Printer"}}`))
	if err != nil {
		log.Fatal(err)
	}
	fx.New(fx.NopLogger, fxconf.Module(conf), service.Module(),
		fxregistry.Module(conf,
			fxregistry.Define("Printer", NewPrinter, fxregistry.Config[Printer](), fxregistry.As[Sender]()),
			fxregistry.Define("Silence", func() Silence { return Silence{} }, fxregistry.As[Sender]()),
		),
		fx.Invoke(func(s Sender) { s.Send("hello") }),
	)
	// Output: printed: hello
}

func ExampleCollect() {
	files := fstest.MapFS{"application.yaml": {Data: []byte(`
registry:senders:
  mail: {main: Printer}
  pager: {main: Printer, enabled: false}
  chat: {main: Printer}
mail: {label: by mail}
`)}}
	conf, err := fxconf.Load(context.Background(), fxconf.Resources(files))
	if err != nil {
		log.Fatal(err)
	}
	fx.New(fx.NopLogger, fxconf.Module(conf), service.Module(),
		fxregistry.Module(conf, fxregistry.Define("Printer", NewPrinter, fxregistry.Config[Printer]())),
		fxregistry.Collect[Sender]("senders"),
		fx.Invoke(func(senders fxregistry.Collection[Sender]) {
			for id, s := range senders.All() {
				s.Send("hello from " + id)
			}
		}),
	)
	// Output:
	// by mail: hello from mail
	// printed: hello from chat
}
