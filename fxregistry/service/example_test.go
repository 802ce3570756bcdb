package service_test

import (
	"context"
	"fmt"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxregistry/service"
)

type Database struct{}

func (*Database) Start(context.Context) error { fmt.Println("database opened"); return nil }
func (*Database) Stop(context.Context) error  { fmt.Println("database closed"); return nil }

type Mailer struct{ db *Database }

func (*Mailer) Run(ctx context.Context) error {
	<-ctx.Done()
	fmt.Println("mailer done")
	return nil
}

func ExampleProvide() {
	app := fx.New(fx.NopLogger, service.Module(),
		service.Provide(func(db *Database) *Mailer { return &Mailer{db} }, service.Restart(service.RestartPolicy{})),
		service.Provide(func() *Database { return &Database{} }),
	)
	if err := app.Start(context.Background()); err == nil {
		_ = app.Stop(context.Background())
	}
	// Output:
	// database opened
	// mailer done
	// database closed
}

func ExamplePool() {
	ctx := context.Background()
	squares := service.NewPool(4, 100, func(_ context.Context, n int) (int, error) { return n * n, nil })
	_ = squares.Start(ctx) // service.Provide does these two
	defer func() { _ = squares.Stop(ctx) }()
	fmt.Println(squares.Do(ctx, 12))
	// Output: 144 <nil>
}
