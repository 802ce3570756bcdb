package fxconf_test

import (
	"context"
	"fmt"
	"log"
	"testing/fstest"
	"time"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
)

func ExampleBind() {
	type DB struct {
		Host     string        `json:"host" validate:"required"`
		Password fxconf.Secret `json:"password"`
		Timeout  time.Duration `json:"timeout" default:"5s"`
	}
	files := fstest.MapFS{"application.yaml": {Data: []byte(`db: {host: "$env:SHOP_DB_HOST:string:localhost", password: hunter2}`)}}
	conf, err := fxconf.Load(context.Background(), fxconf.Resources(files))
	if err != nil {
		log.Fatal(err)
	}
	fx.New(fx.NopLogger, fxconf.Module(conf), fxconf.Bind[DB]("db"), fx.Invoke(func(db DB) { fmt.Println(db) }))
	// Output: {localhost *** 5s}
}

func ExampleLive() {
	ctx, store := context.Background(), new(fxconf.Memory)
	_ = store.Set(map[string]int{"limit": 10})
	conf, err := fxconf.Load(ctx, fxconf.AddStore(store))
	if err != nil {
		log.Fatal(err)
	}
	limit, err := fxconf.NewLive[int](conf, "limit")
	if err != nil {
		log.Fatal(err)
	}
	limit.OnChange(func(before, after int) { fmt.Println(before, "to", after) })

	_ = store.Set(map[string]int{"limit": 20})
	_ = conf.Reload(ctx) // a running application does this by itself
	// Output: 10 to 20
}

func ExampleConfig_Explain() {
	files := fstest.MapFS{"application.conf": {Data: []byte("pool.size = 4")}}
	conf, err := fxconf.Load(context.Background(), fxconf.Resources(files), fxconf.SetText("pool.size", "8"))
	if err != nil {
		log.Fatal(err)
	}
	story, _ := conf.Explain("pool.size")
	fmt.Print(story)
	// Output:
	// pool.size = 8
	//   from --set pool.size
	//   overrides 4 from application.conf:1
}

// Flags is a store of one's own. Package storetest checks one.
type Flags struct {
	Team string `json:"team" validate:"required"`
}

func (f Flags) Read(context.Context) ([]fxconf.Document, error) {
	return []fxconf.Document{{Name: "flags of " + f.Team, Format: "yaml", Data: []byte("checkout: true"), Under: []string{"flags"}}}, nil
}

func ExampleStoreType() {
	conf, err := fxconf.Load(context.Background(),
		fxconf.StoreType("flags", func(config Flags) (fxconf.Store, error) { return config, nil }),
		fxconf.Meta(`{"stores": [{"type": "flags", "config": {"team": "shop"}}]}`),
	)
	if err != nil {
		log.Fatal(err)
	}
	value := conf.Value("flags.checkout")
	fmt.Println(value, "from", value.Origin())
	// Output: true from flags of shop:1
}
