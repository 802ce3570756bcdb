package service_test

import (
	"context"
	"errors"
	"fmt"
	"time"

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

type Feed struct {
	attempts int
	done     chan struct{}
}

func (f *Feed) Run(context.Context) error {
	f.attempts++
	fmt.Println("attempt", f.attempts)
	if f.attempts < 3 {
		return errors.New("connection lost")
	}
	close(f.done)
	return nil
}

func ExampleRestart() {
	feed := &Feed{done: make(chan struct{})}
	app := fx.New(fx.NopLogger, service.Module(),
		service.Provide(func() *Feed { return feed }, service.Restart(service.RestartPolicy{Backoff: time.Millisecond})),
	)
	if err := app.Start(context.Background()); err == nil {
		<-feed.done
		_ = app.Stop(context.Background())
	}
	// Output:
	// attempt 1
	// attempt 2
	// attempt 3
}

func ExampleRepeat() {
	ctx, stop := context.WithCancel(context.Background()) // in a service, the context of Run
	defer stop()
	sweeps := 0
	_ = service.Repeat(ctx, service.FixedDelay(time.Millisecond), func(context.Context) error {
		sweeps++
		if sweeps == 3 {
			stop()
		}
		return nil
	})
	fmt.Println(sweeps)
	// Output: 3
}

func ExampleOnce() {
	migrate := func(context.Context, *Database) error {
		fmt.Println("migrated")
		return nil
	}
	app := fx.New(fx.NopLogger, service.Module(),
		service.Provide(func() *Database { return &Database{} }),
		service.Once("migrations", migrate),
		service.Provide(func(db *Database) *Mailer { return &Mailer{db} }, service.After("migrations")),
	)
	if err := app.Start(context.Background()); err == nil {
		_ = app.Stop(context.Background())
	}
	// Output:
	// database opened
	// migrated
	// mailer done
	// database closed
}
