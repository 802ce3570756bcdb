package acceptance_test

// What the guides and the pages' examples import, so that go.mod has it.
import (
	_ "github.com/spf13/cobra"
	_ "go.uber.org/zap/exp/zapslog"

	_ "github.com/fxkit/fxkit/app/admin"
	_ "github.com/fxkit/fxkit/app/telemetry"
	_ "github.com/fxkit/fxkit/fxconf/consul"
	_ "github.com/fxkit/fxkit/fxserver/filters"
	_ "github.com/fxkit/fxkit/fxserver/rest"
	_ "github.com/fxkit/fxkit/fxserver/socket"
	_ "github.com/fxkit/fxkit/fxtest"
)
