// Package boot assembles an application the one way that app and fxtest share.
package boot

import (
	"errors"
	"fmt"
	"io"
	"log"
	"log/slog"
	"time"

	"go.uber.org/fx"
	"go.uber.org/fx/fxevent"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/internal/boot/logging"
	"github.com/fxkit/fxkit/internal/leaf/schema"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/supervision"
	"github.com/fxkit/fxkit/internal/shared/wiring"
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
	Conf *fxconf.Config
	// Log may be another after Build, if the application has a logger of its own.
	Log      *slog.Logger
	Settings Settings
	Program  wiring.Program

	// These may be set before Build.
	Selection
	// OnLog is called if Log changes to one that the application provides.
	OnLog func(*slog.Logger)

	// These are set by Build.
	Fx         *fx.App
	Supervisor *service.Supervisor
	Servers    []*fxserver.Server
	RPCServers []wiring.RPCServer
	// LogFromGraph says that Log leads to the application's own logger.
	LogFromGraph bool

	graph      *fxgraph.Graph
	catalog    *wiring.Catalog // nil without fxregistry.Module
	services   supervision.Services
	logOptions logging.Options
	configured configured
	problems   error // with fxkit's own sections
}

// New reads fxkit's own settings, and sets up logging to output or else to handler.
func New(conf *fxconf.Config, output io.Writer, handler slog.Handler) *App {
	var lenient []fxconf.BindOption
	if conf.Prefix() != "fxkit" { // the other system has keys of its own there
		lenient = append(lenient, fxconf.AllowUnknown())
	}
	a := &App{Conf: conf}
	a.logOptions = logging.Options{Config: func() logging.Config { return logging.Config{} }, Scrub: conf.Scrub, Output: output, Handler: handler}
	live, logErr := fxconf.NewLive[logging.Config](conf, fxconf.Path(conf.Prefix(), "log"), lenient...)
	if logErr == nil {
		a.logOptions.Config = live.Get
	}
	a.Log = slog.New(logging.NewHandler(a.logOptions))

	var err error
	a.Settings, err = fxconf.Get[Settings](conf, fxconf.Path(conf.Prefix(), "app"), lenient...)
	a.problems = errors.Join(logErr, err)
	section, _ := conf.Value("").Section(fxconf.Path(conf.Prefix(), "app")) // Get has reported its error
	a.configured = configured{section.Key("startTimeout"), section.Key("gracePeriod")}
	return a
}

// assembly is the options of one call of fx.New.
type assembly struct {
	// own has fxkit's modules and settings, apart from those in last.
	own, user, last fx.Option
	written         fxgraph.Options
	timeouts        timeouts
	events          *eventLog
}

func (a *App) assemble(user fx.Option) (*assembly, error) {
	written, err := fxgraph.Read(user)
	if err != nil {
		return nil, err
	}
	if err := checkNotRepeated(written); err != nil {
		return nil, err
	}
	s := &assembly{user: user, written: written, timeouts: a.timeouts(written), events: &eventLog{}}
	logger := fx.Options()
	if !written.Provides(loggerKey()) {
		logger = fx.Supply(a.Log)
	}
	s.own = fx.Options(
		// fx falls back on this if the event logger cannot be built. Its error is returned too.
		fx.Logger(log.New(io.Discard, "", 0)),
		fx.WithLogger(func() fxevent.Logger { return s.events }),
		fx.RecoverFromPanics(),
		logger,
		fx.Supply(&a.Program, &s.timeouts.Host),
		fx.Provide(func() wiring.Report { return wiring.Found(a.problems) }),
		fxconf.Module(a.Conf),
		service.Module(s.timeouts.ofEachStart),
		fxbus.Module(),
	)
	s.last = fx.Options(fx.StartTimeout(noStartLimit), fx.StopTimeout(s.timeouts.grace))
	return s, nil
}

// options puts an invoke before all others, since a child module's come before the root's.
func (s *assembly) options(first fx.Option) fx.Option {
	return fx.Options(fx.Module("fxkit", first), s.own, s.user, s.last)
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

// Build runs the constructors and starts nothing. Its error holds every problem that it can find.
func (a *App) Build(user fx.Option) error {
	s, err := a.assemble(fx.Options(user, a.onlyOptions()))
	if err != nil {
		return err
	}
	var unreadKeys wiring.UnreadKeys
	first := fx.Options(
		fx.Invoke(func(_ wiring.LeftOut, supervisor *service.Supervisor, services supervision.Services, found wiring.UnreadKeys) {
			a.Supervisor = supervisor
			a.services = services
			unreadKeys = found
		}),
		a.adoptLogger(s),
		fx.Invoke(wiring.Findings.Err),
	)
	finish := fx.Invoke(a.finish)
	choose := func(in chooseParams) (wiring.LeftOut, error) {
		a.graph = in.Graph
		a.catalog = in.Catalog
		return a.choose(in, fx.Options(first, s.own, finish))
	}
	all := fx.Options(s.options(first), fx.Provide(choose), a.wholeOptions(), finish)
	a.Fx = newFx(all)
	s.events.connect(a.Log)
	if err := a.Fx.Err(); err != nil {
		return a.explain(err, all)
	}
	for _, warning := range s.timeouts.overridden {
		a.Log.Warn(warning, wiring.ComponentKey, "app")
	}
	a.warnOfUnread(unreadKeys, user)
	a.catalog.WarnOfUnused(a.Log.With(wiring.ComponentKey, "fxserver"))
	return a.Supervisor.Validate()
}

// Discard releases what constructors have taken, such as a pool, in an application that has been built and will not be started.
func (a *App) Discard() {
	for _, value := range a.services {
		if d, ok := value.(supervision.Discarder); ok {
			d.Discard(supervision.Unused{})
		}
	}
}

// FindSecrets lets the bindings tell the configuration which of its keys are
// secret, without constructing any component.
func (a *App) FindSecrets(user fx.Option) error {
	_, err := a.checkAll(user)
	return err
}

// Schema describes all that the application reads, also while its configuration is not valid.
func (a *App) Schema(user fx.Option) (*schema.Node, error) {
	findings, err := a.checkAll(user)
	root := &schema.Node{Dialect: "http://json-schema.org/draft-07/schema#", Title: "Configuration of " + a.Program.Complete().Name, Type: []string{"object"}}
	for _, f := range findings {
		if f.Describe != nil {
			f.Describe(root)
		}
	}
	return root, err
}

// checkAll is check for the application, and with the options of each command that has any.
func (a *App) checkAll(user fx.Option) ([]wiring.Finding, error) {
	all, err := a.check(user)
	for _, c := range a.Commands {
		if c.Options == nil || err != nil {
			continue
		}
		var more []wiring.Finding
		more, err = a.check(fx.Options(user, c.Options))
		all = append(all, more...)
	}
	return all, err
}

// check runs the checks, and no other constructor.
func (a *App) check(user fx.Option, before ...fx.Option) (findings []wiring.Finding, _ error) {
	s, err := a.assemble(user)
	if err != nil {
		return nil, err
	}
	enough := errors.New("the bindings have been seen")
	first := fx.Invoke(func(found wiring.Findings) error {
		findings = found.All
		return enough
	})
	if err := newFx(s.options(fx.Options(append(before, first)...)), fx.NopLogger).Err(); !errors.Is(err, enough) {
		return findings, rootCause(err)
	}
	return findings, nil
}
