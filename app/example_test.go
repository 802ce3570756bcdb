package app_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxconf"
)

func ExampleRun() {
	type Pool struct {
		Size int `json:"size" validate:"min=1"`
	}
	compose := func(*fxconf.Config) fx.Option { return fxconf.Bind[Pool]("pool") }
	status := app.Run(context.Background(), compose, []string{"validate", "--set", "pool.size=0"}, app.Output(os.Stdout, os.Stdout))
	fmt.Println("status", status)
	// Output:
	// --set pool.size: pool.size: 0 must be at least 1
	// status 1
}

func ExampleCommand() {
	type Greeting struct {
		Text string `json:"text" default:"Hello"`
	}
	type needs struct {
		fx.In
		Greeting Greeting
		Names    app.Operands
	}
	flags := flag.NewFlagSet("", flag.ContinueOnError)
	ending := flags.String("ending", ".", "what follows the name")
	greet := func(_ context.Context, n needs) error {
		for _, name := range n.Names {
			fmt.Printf("%s, %s%s\n", n.Greeting.Text, name, *ending)
		}
		return nil
	}
	compose := func(*fxconf.Config) fx.Option { return fxconf.Bind[Greeting]("greeting") }
	app.Run(context.Background(), compose, []string{"greet", "--ending", "!", "Ada"},
		app.Command("greet NAME...", "greet people", greet, app.Flags(flags)), app.Output(os.Stdout, io.Discard))
	// Output: Hello, Ada!
}

func ExampleJob() {
	export := func(context.Context, struct{}) error { return errors.New("the disk is full") }
	compose := func(*fxconf.Config) fx.Option { return fx.Options() }
	fmt.Println("status", app.Run(context.Background(), compose, nil, app.Job(export), app.Output(io.Discard, io.Discard)))
	// Output: status 1
}
