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

// A reload rebuilds the printer, and code outside the registry follows it through a Ref.
func ExampleRef() {
	ctx := context.Background()
	file := &fstest.MapFile{}
	label := func(text string) {
		file.Data = []byte(`"registry:senders" { config.redeploy = true, mail.main = Printer }, mail.label = ` + text)
	}
	label("before")
	conf, err := fxconf.Load(ctx, fxconf.Resources(fstest.MapFS{"application.conf": file}))
	if err != nil {
		log.Fatal(err)
	}
	var sender fxregistry.Ref[*Printer]
	app := fx.New(fx.NopLogger, fxconf.Module(conf), service.Module(),
		fxregistry.Module(conf, fxregistry.Define("Printer", NewPrinter, fxregistry.Config[Printer]())),
		fx.Populate(&sender),
	)
	if err := app.Start(ctx); err != nil {
		log.Fatal(err)
	}
	defer func() { _ = app.Stop(ctx) }()

	greet := func(p *Printer) error {
		p.Send("hello")
		return nil
	}
	fmt.Println(sender.Use(ctx, greet))
	label("after")
	fmt.Println(conf.Reload(ctx))
	fmt.Println(sender.Use(ctx, greet))
	// Output:
	// before: hello
	// <nil>
	// <nil>
	// after: hello
	// <nil>
}
