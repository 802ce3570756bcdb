package app_test

import (
	"context"
	"fmt"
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
