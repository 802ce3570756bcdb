package admin_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/app/admin"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver"
)

func ExampleModule() {
	compose := func(*fxconf.Config) fx.Option { return admin.Module() }
	type servers struct {
		fx.In
		Admin *fxserver.Server `name:"adminServer"`
	}
	askForOrigin := func(_ context.Context, s servers) error {
		res, err := http.Get(s.Admin.URL() + "/config?q=port")
		if err != nil {
			return err
		}
		defer func() { _ = res.Body.Close() }()
		var found struct {
			Values []struct{ Path, Origin string }
		}
		err = json.NewDecoder(res.Body).Decode(&found)
		fmt.Println(found.Values)
		return err
	}
	// The admin server is off until it has a port. 0 takes a free one.
	app.Run(context.Background(), compose, []string{"--set", "adminServer.http.port=0"}, app.Job(askForOrigin), app.Output(io.Discard, io.Discard))
	// Output: [{adminServer.http.port --set adminServer.http.port}]
}
