package app

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/boot"
	"github.com/fxkit/fxkit/internal/boot/logging"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

type command struct {
	name, operand, help string
	formats             []string // the first is the default
	run                 func(*program, context.Context, *boot.App) (status int, _ error)
	starts              bool

	// These are for a command of the application's.
	work    *work
	options []Option
}

// is reports whether c is fxkit's command of that name.
func (c command) is(name string) bool { return c.name == name && c.work == nil }

func commands() []command {
	return []command{
		{name: "run", help: "start the application and supervise it (the default)", run: (*program).run, starts: true},
		{name: "print-config", help: "print the resolved configuration", formats: []string{"text", "json"}, run: (*program).printConfig},
		{name: "explain", operand: "PATH", help: "show a value, where it came from and what it overrode", run: (*program).explain},
		{name: "validate", help: "check the configuration and the graph: run constructors and invokes, start nothing", run: (*program).validate},
		{name: "graph", help: "print the service graph", formats: []string{"dot", "mermaid"}, run: (*program).graph},
		{name: "routes", help: "print the route tables", run: (*program).routes},
		{name: "openapi", operand: "[SERVER]", help: "print the OpenAPI document of a server's controllers", run: (*program).openAPI},
		{name: "schema", help: "print a JSON Schema of the configuration, for editors", run: (*program).schema},
		{name: "health", operand: "[URL]", help: "ask the running application whether it is ready", run: (*program).health},
	}
}

// allCommands lists the application's own after fxkit's. An own command takes the place of fxkit's of the same name.
func (p *program) allCommands() []command {
	builtIn := slices.DeleteFunc(commands(), func(c command) bool {
		return slices.ContainsFunc(p.ownCommands, func(own command) bool { return own.name == c.name })
	})
	return append(builtIn, p.ownCommands...)
}

func (p *program) execute(ctx context.Context) int {
	if p.misuse != nil {
		return p.finish(exitFailure, p.misuse)
	}
	err := p.parse()
	switch {
	case errors.Is(err, flag.ErrHelp):
		return p.finish(p.print(p.usage()))
	case err != nil:
		return p.finish(exitUsage, fmt.Errorf("%w\nRun %q for the commands and flags", err, p.about.Name+" --help"))
	case p.version:
		return p.finish(p.print(fmt.Sprintf("%s %s\n  %s\n", p.about.Name, p.about.Version, strings.Join(wiring.BuildDetails(), "\n  "))))
	case p.command.is("health") && p.operand() != "": // it needs no configuration
		_, err := ask(ctx, p.operand(), false)
		return p.finish(p.verdict(err))
	}
	conf, err := fxconf.Load(ctx, p.load...)
	if ctx.Err() != nil && p.command.starts {
		return p.finish(statusOf(p.unfinished()))
	} else if err != nil {
		return p.finish(exitFailure, err)
	}
	p.conf.Store(conf)
	status, err := p.command.run(p, ctx, p.boot(conf))
	if err != nil {
		err = errors.New(conf.Scrub(err.Error()))
	}
	return p.finish(status, err)
}

func (p *program) boot(conf *fxconf.Config) *boot.App {
	a := boot.New(conf, p.stderr, p.handler)
	a.Program = p.about
	for _, c := range p.ownCommands {
		a.Commands = append(a.Commands, c.describe())
	}
	if a.Settings.GracePeriod > 0 {
		p.stopTimeout.Store(int64(a.Settings.GracePeriod))
	}
	if p.ownsProcess {
		a.OnLog = takeOverLogging
		takeOverLogging(a.Log)
	}
	return a
}

func takeOverLogging(log *slog.Logger) {
	if logging.LeadsToPackageLog(log.Handler()) {
		return
	}
	slog.SetDefault(log)
	ginLog := log.With(wiring.ComponentKey, "gin")
	gin.DebugPrintFunc = func(format string, values ...any) { ginLog.Debug(strings.TrimSpace(fmt.Sprintf(format, values...))) }
}

// options returns the application, without what is only for a command of its own.
func (p *program) options(conf *fxconf.Config) fx.Option {
	opts := []fx.Option{p.compose(conf), fx.Supply(Mode{Command: p.command.name, DryRun: !p.command.starts}, p.operands)}
	if p.command.work == nil {
		opts = append(append(opts, p.extra...), p.job.service())
	}
	return fx.Options(opts...)
}

func statusOf(err error) (int, error) {
	if err != nil {
		return exitFailure, err
	}
	return exitClean, nil
}

func (p *program) finish(status int, err error) int {
	if err != nil {
		_, _ = fmt.Fprintln(p.stderr, err) // there is nowhere else to say it
	}
	return status
}

func (p *program) print(text string) (int, error) {
	if _, err := io.WriteString(p.stdout, text); err != nil {
		return exitFailure, err
	}
	return exitClean, nil
}
