// Package app is the main function of an fxkit application: its commands, signals,
// logging and exit status.
//
//	//go:embed resources
//	var files embed.FS
//
//	func main() { app.Main(compose, app.Resources(files)) }
//
//	func compose(conf *fxconf.Config) fx.Option {
//		return fx.Options(service.Provide(NewDB), fxserver.Module("apiServer"))
//	}
//
// Main adds fxconf.Module, service.Module, fxbus.Module and a *slog.Logger to what compose
// returns. If compose provides a *slog.Logger, the log goes there. Run the program with --help
// for its commands and flags; [Command] and [Flags] add to them, and [Job] makes it one that ends.
//
// SIGINT or SIGTERM stops the application in order, or cancels its start; a second
// one exits at once. SIGHUP reloads the configuration. The exit status is 0 for a
// clean stop, 1 for a failure and 2 for wrong usage.
package app

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"
	"time"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/boot"
	"github.com/fxkit/fxkit/internal/leaf/callback"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// The exit statuses.
const (
	exitClean = iota
	exitFailure
	exitUsage
)

// Option changes how an application is run.
type Option func(*program)

// program is one invocation.
type program struct {
	compose        func(*fxconf.Config) fx.Option
	load           []fxconf.Option
	handler        slog.Handler
	stdout, stderr io.Writer
	// ownsProcess lets it take over the default logger.
	ownsProcess bool
	hangups     <-chan os.Signal
	about       wiring.Program
	// stopTimeout is how long a command may go on after it has been told to stop.
	stopTimeout atomic.Int64
	conf        atomic.Pointer[fxconf.Config]

	args []string
	// ownCommands holds the application's commands.
	ownCommands []command
	// flagSets holds the application's flags, and then those of the chosen command.
	flagSets []*flag.FlagSet
	extra    []fx.Option
	// job is the work after which the application ends, if there is any.
	job         *job
	longRunning bool
	misuse      error // of the options
	commandLine
}

// Resources adds a tree of embedded files: the meta configuration, modules, defaults
// and environments. Give the application's first, then its libraries'.
func Resources(files fs.FS) Option { return Config(fxconf.Resources(files)) }

// Config passes options to fxconf.Load, such as fxconf.StoreType and fxconf.Prefix.
func Config(opts ...fxconf.Option) Option {
	return func(p *program) { p.load = append(p.load, opts...) }
}

// LogHandler sends the log to h, in place of standard error. Levels that the
// configuration sets still apply; where it sets none, h decides. For a
// handler that needs injection, provide a *slog.Logger in compose instead.
func LogHandler(h slog.Handler) Option { return func(p *program) { p.handler = h } }

// Args gives the command line, in place of the process's. With it, an application
// that parses its own, as with cobra, calls [Main] from within a command of that.
func Args(args ...string) Option { return func(p *program) { p.args = args } }

// Name names the application in its help, its admin page and its traces. The default is the executable's name.
func Name(name string) Option { return func(p *program) { p.about.Name = name } }

// Version sets the version that --version, the admin page and traces show. The default is the build's own.
func Version(version string) Option { return func(p *program) { p.about.Version = version } }

// Output replaces standard output and standard error.
func Output(stdout, stderr io.Writer) Option {
	return func(p *program) { p.stdout, p.stderr = stdout, stderr }
}

func newProgram(compose func(*fxconf.Config) fx.Option, opts []Option) *program {
	p := &program{compose: compose, stdout: os.Stdout, stderr: os.Stderr}
	for _, opt := range opts {
		opt(p)
	}
	p.about = p.about.Complete()
	return p
}

// One request to stop can arrive twice, as when timeout(1) signals both a process and its group.
const duplicateSignalWindow = 250 * time.Millisecond

// Main runs the command line's command and exits. It makes the application's
// logger the default of packages log and log/slog.
func Main(compose func(*fxconf.Config) fx.Option, opts ...Option) {
	p := newProgram(compose, append([]Option{Args(os.Args[1:]...)}, opts...))
	stops, hangups := make(chan os.Signal, 2), make(chan os.Signal, 1)
	signal.Notify(stops, os.Interrupt, syscall.SIGTERM)
	signal.Notify(hangups, syscall.SIGHUP)
	p.ownsProcess = true
	p.hangups = hangups

	ctx, stop := context.WithCancelCause(context.Background())
	status := make(chan int)
	go func() { status <- p.executeWithStopTimeout(ctx) }()
	var first time.Time
	for {
		select {
		case code := <-status:
			os.Exit(code)
		case sig := <-stops:
			if first.IsZero() {
				first = time.Now()
			} else if time.Since(first) > duplicateSignalWindow {
				callback.Within(logTimeout, func() {
					slog.Error("a second signal came; exiting without waiting for services", "signal", sig.String())
				})
				os.Exit(exitFailure)
			}
			stop(fmt.Errorf("signal %s: %w", sig, context.Canceled))
		}
	}
}

// Run is [Main] for a caller that keeps the process: it takes the arguments, stops
// when ctx ends, leaves the default logger alone, and returns the exit status.
func Run(ctx context.Context, compose func(*fxconf.Config) fx.Option, args []string, opts ...Option) int {
	return newProgram(compose, append([]Option{Args(args...)}, opts...)).executeWithStopTimeout(ctx)
}

// executeWithStopTimeout executes the command, and returns even if the user's code
// in it hangs after ctx has ended, or ends its goroutine.
func (p *program) executeWithStopTimeout(ctx context.Context) int {
	p.stopTimeout.Store(int64(boot.DefaultGracePeriod))
	var status int
	ended := callback.Go(func() error {
		status = p.execute(ctx)
		return nil
	})
	var err error
	select {
	case err = <-ended:
	case <-ctx.Done():
		timeout := time.Duration(p.stopTimeout.Load())
		select {
		case err = <-ended:
		case <-time.After(timeout):
			err = fmt.Errorf("not stopped %s after it was told to: a store, compose, a constructor or an invoked function has not returned", timeout)
		}
	}
	if err == nil {
		return status
	}
	if conf := p.conf.Load(); conf != nil {
		err = errors.New(conf.Scrub(err.Error()))
	}
	callback.Within(finalLogTimeout, func() { p.finish(exitFailure, err) })
	return exitFailure
}
