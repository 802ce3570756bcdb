package acceptance_test

// What the guides import, so that go.mod has it.
import (
	_ "github.com/spf13/cobra"
	_ "go.uber.org/zap/exp/zapslog"

	_ "github.com/fxkit/fxkit/fxtest"
)
