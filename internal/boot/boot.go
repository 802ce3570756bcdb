// Package boot assembles an application the one way that app and fxtest share.
package boot

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"time"

	"go.uber.org/fx"
	"go.uber.org/fx/fxevent"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/internal/about"
	"github.com/fxkit/fxkit/internal/extend"
	"github.com/fxkit/fxkit/internal/logging"
	"github.com/fxkit/fxkit/internal/schema"
	"github.com/fxkit/fxkit/internal/wiring"
)

// Settings is the section fxkit.app.
type Settings struct {
	// StartTimeout limits the start of each service that has no limit of its own.
	StartTimeout time.Duration `json:"startTimeout" default:"15s" validate:"gt=0"`
	// GracePeriod limits the whole shutdown.
	GracePeriod time.Duration `json:"gracePeriod" default:"30s" validate:"gt=0"`
	// DumpConfig logs the masked configuration at start, which debug level does anyway.
	DumpConfig bool `json:"dumpConfig"`
}

const (
	// DefaultGracePeriod is that of [Settings].
	DefaultGracePeriod = 30 * time.Second
	// Overtime bounds the wait, after the grace period, for the services that a stuck one has held back.
	Overtime = 3 * time.Second
)

// App is an application on its way from configuration to running.
type App struct {
	Conf     *fxconf.Config
	Log      *slog.Logger
	Settings Settings
	Program  about.Program

	// These are set by Build.
	Fx         *fx.App
	Supervisor *service.Supervisor
	Servers    []*fxserver.Server

	problems error // with fxkit's own sections
}

// New reads fxkit's own settings, and sets up logging to output or else to handler.
func New(conf *fxconf.Config, output io.Writer, handler slog.Handler) *App {
	var lenient []fxconf.BindOption
	if conf.Prefix() != "fxkit" { // the other system has keys of its own there
		lenient = append(lenient, fxconf.AllowUnknown())
	}
	opts := logging.Options{Config: func() logging.Config { return logging.Config{} }, Scrub: conf.Scrub, Output: output, Handler: handler}
	live, logErr := fxconf.NewLive[logging.Config](conf, fxconf.Path(conf.Prefix(), "log"), lenient...)
	if logErr == nil {
		opts.Config = live.Get
	}
	settings, err := fxconf.Get[Settings](conf, fxconf.Path(conf.Prefix(), "app"), lenient...)
	return &App{Conf: conf, Log: slog.New(logging.NewHandler(opts)), Settings: settings, problems: errors.Join(logErr, err)}
}

// noStartLimit stands where fx needs a number. Each service has a limit, so the whole is bounded.
const noStartLimit = 1000 * time.Hour

// options puts first before, and user after, fxkit's own modules.
func (a *App) options(first, user fx.Option) fx.Option {
	return fx.Options(
		fx.WithLogger(a.fxLogger),
		fx.RecoverFromPanics(),
		fx.StartTimeout(noStartLimit),
		fx.StopTimeout(a.Settings.GracePeriod),
		fx.Supply(a.Log, &a.Program, &extend.Patient{}),
		fx.Provide(func() wiring.Report { return wiring.Found(a.problems) }),
		first,
		fxconf.Module(a.Conf),
		service.Module(service.StartTimeout(a.Settings.StartTimeout)),
		fxbus.Module(),
		user,
	)
}

// newFx is fx.New, which recovers from a constructor's panic but not from its own at a nil option.
func newFx(opts ...fx.Option) (app *fx.App) {
	defer func() {
		if p := recover(); p != nil {
			app = fx.New(fx.NopLogger, fx.Error(fmt.Errorf("compose returned a nil fx.Option, or one that holds it; write fx.Options() for none (%v)", p)))
		}
	}()
	return fx.New(opts...)
}

func (a *App) fxLogger() fxevent.Logger {
	log := &fxevent.SlogLogger{Logger: a.Log.With(wiring.ComponentKey, "fx")}
	if !log.Logger.Enabled(context.Background(), slog.LevelDebug) {
		return fxevent.NopLogger
	}
	log.UseLogLevel(slog.LevelDebug)
	log.UseErrorLevel(slog.LevelDebug) // they are returned too, and shown without fx's stack traces
	return log
}

type servers struct {
	fx.In
	All     []*fxserver.Server `group:"fxserver"`
	Catalog *wiring.Catalog    `optional:"true"`
}

// Build runs the constructors and starts nothing. Its error holds every problem that it can find.
func (a *App) Build(user fx.Option) error {
	// A child module's invokes come before all others.
	first := fx.Module("fxkit", fx.Populate(&a.Supervisor), fx.Invoke(wiring.Findings.Err))
	var (
		strays wiring.Strays
		found  servers
	)
	all := a.options(first, fx.Options(user, fx.Invoke(func(in servers) { found = in }), fx.Populate(&strays)))
	a.Fx = newFx(all)
	if a.Fx.Err() == nil {
		for _, stray := range strays() {
			a.Log.Warn(stray.Error(), wiring.ComponentKey, "fxconf")
		}
		found.Catalog.WarnOfUnused(a.Log.With(wiring.ComponentKey, "fxserver"))
		a.Servers = found.All
		slices.SortFunc(a.Servers, func(a, b *fxserver.Server) int { return strings.Compare(a.Name(), b.Name()) })
		return a.Supervisor.Validate()
	}
	errs := []error{plainly(a.Fx.Err())}
	if a.Supervisor == nil {
		return errs[0]
	}
	// fx stops at its first error, so ask again about the graph alone.
	if err := plainly(fx.ValidateApp(all, fx.NopLogger)); err != nil {
		errs = append(errs, err)
		for _, line := range a.Supervisor.Missing() {
			if function, _, _ := strings.Cut(line, " "); !strings.Contains(err.Error(), function+" ") {
				errs = append(errs, errors.New(line))
			}
		}
	}
	return wiring.Join(errs...)
}

// FindSecrets lets the bindings tell the configuration which of its keys are
// secret, without constructing any component.
func (a *App) FindSecrets(user fx.Option) error {
	_, err := a.check(user)
	return err
}

// Schema describes all that the application reads, also while its configuration is not valid.
func (a *App) Schema(user fx.Option) (*schema.Node, error) {
	findings, err := a.check(user)
	root := &schema.Node{Dialect: "http://json-schema.org/draft-07/schema#", Title: "Configuration of " + a.Program.Complete().Name, Type: []string{"object"}}
	for _, f := range findings.All {
		if f.Describe != nil {
			f.Describe(root)
		}
	}
	return root, err
}

// check runs the checks, and no other constructor.
func (a *App) check(user fx.Option) (findings wiring.Findings, _ error) {
	enough := errors.New("the bindings have been seen")
	first := fx.Module("fxkit", fx.Invoke(func(found wiring.Findings) error {
		findings = found
		return enough
	}))
	if err := newFx(a.options(first, user), fx.NopLogger).Err(); !errors.Is(err, enough) {
		return findings, plainly(err)
	}
	return findings, nil
}

// Start starts the application. If that fails or ctx ends, it returns once all is stopped again.
func (a *App) Start(ctx context.Context) error {
	if limit := a.Fx.StartTimeout(); limit != noStartLimit { // the application has set its own
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, limit)
		defer cancel()
	}
	err := a.Fx.Start(ctx)
	if err == nil {
		return nil
	}
	if stopErr := a.Stop(); stopErr != nil {
		return stopErr
	}
	return err
}

// Stop stops the application within the grace period. Its error includes the failure that made it stop.
func (a *App) Stop() error {
	grace := a.Fx.StopTimeout()
	ctx, cancel := context.WithTimeout(context.Background(), grace)
	defer cancel()
	err := a.Fx.Stop(ctx)
	ctx, cancel = context.WithTimeout(context.Background(), Overtime)
	defer cancel()
	if a.Supervisor.Wait(ctx) == nil {
		if cause := a.Supervisor.Err(); cause != nil || errors.Is(err, context.DeadlineExceeded) {
			return cause
		}
		return err
	}
	var stuck []string
	for _, s := range a.Supervisor.Snapshot() {
		if s.State != service.StateNew && s.State != service.StateTerminated && s.State != service.StateFailed {
			stuck = append(stuck, fmt.Sprintf("%s (%s)", s.Name, s.State))
		}
	}
	return errors.Join(a.Supervisor.Err(), fmt.Errorf("not stopped within the grace period of %s: %s", grace, strings.Join(stuck, ", ")))
}
