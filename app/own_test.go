package app_test

import (
	"context"
	"errors"
	"flag"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver"
)

// journal records what happens, in order.
type journal struct {
	mu    sync.Mutex
	lines []string
}

func (j *journal) add(line string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.lines = append(j.lines, line)
}

func (j *journal) step(line string) func(context.Context) error {
	return func(context.Context) error {
		j.add(line)
		return nil
	}
}

func (j *journal) service(name string) stub {
	j.add("new " + name)
	return stub{start: j.step("start " + name), stop: j.step("stop " + name)}
}

type (
	database struct{ stub }
	mailer   struct{ stub }
	tunnel   struct{ stub }
	required struct {
		URL string `json:"url" validate:"required"`
	}
	migration required
)

func office(j *journal) composer {
	return func(conf *fxconf.Config) fx.Option {
		return fx.Options(
			fxconf.Bind[required]("mail"),
			fxconf.Bind[migration]("migration"),
			service.Provide(func(required) *mailer { return &mailer{j.service("mailer")} }),
			service.Provide(func() *database { return &database{j.service("db")} }, service.After("tunnel")),
			fxregistry.Module(conf, fxregistry.Define("Tunnel", func() *tunnel { return &tunnel{j.service("tunnel")} })),
			fx.Module("inner", fx.Invoke(func(mode app.Mode) {
				if !mode.DryRun {
					j.add("invoke in " + mode.Command)
				}
			})),
			fxserver.Module("apiServer"),
		)
	}
}

const officeConf = `"registry:net".tunnel.main = Tunnel` + "\n"

func TestACommandStartsOnlyWhatItNeeds(t *testing.T) {
	type needs struct {
		fx.In
		DB       *database
		Config   migration
		Operands app.Operands
	}
	j := &journal{}
	flags := flag.NewFlagSet("", flag.ContinueOnError)
	dry := flags.Bool("dry", false, "only pretend")
	migrate := app.Command("migrate [VERSION]", "move the schema", func(_ context.Context, in needs) error {
		j.add("migrate " + in.Config.URL + " to " + in.Operands[0])
		return nil
	}, app.Flags(flags), app.With(fx.Invoke(func() { j.add("its own invoke") })))

	got := execute(t.Context(), office(j), strings.Fields("--set migration.url=x migrate --dry 7 --set apiServer.http.port=zz"), migrate, resources("application.conf", officeConf))
	assert.Equal(t, result{}, got, "neither the mailer's section nor the server's is valid, and nothing is said of them")
	assert.True(t, *dry)
	assert.Equal(t, []string{"7"}, flags.Args())
	assert.Equal(t, []string{"its own invoke", "new db", "new tunnel", "start tunnel", "start db", "migrate x to 7", "stop db", "stop tunnel"}, j.lines)

	got = execute(t.Context(), office(j), []string{"migrate"}, migrate, resources("application.conf", officeConf))
	assert.Equal(t, 1, got.status)
	assert.Contains(t, got.stderr, "migration.url")
	assert.NotContains(t, got.stderr, "mail")

	help := execute(t.Context(), nil, []string{"migrate", "--help"}, migrate).stdout
	assert.Regexp(t, `(?s)migrate \[VERSION\] +move the schema.*Flags of migrate:\n  --dry +only pretend\n$`, help)
	assert.Equal(t, 1, strings.Count(help, "--dry"))
	for _, wrong := range []string{"migrate 1 2", "run --dry", "migrate --format json"} {
		assert.Equal(t, 2, execute(t.Context(), nil, strings.Fields(wrong), migrate).status, wrong)
	}
}

func TestWhatOnlyACommandReadsIsLeftToItAndToValidate(t *testing.T) {
	j := &journal{}
	opts := []app.Option{
		resources("application.conf", officeConf+`mail.url = x, apiServer.http {host = "127.0.0.1", port = 0}, mails.url = y`),
		app.Command("migrate", "", func(context.Context, migration) error { return nil }),
		app.Command("send", "", func(context.Context, *buffer) error { return nil }, app.With(fxconf.Bind[dbConfig]("outbox"))),
	}
	got := execute(t.Context(), office(j), []string{"--set", "outbox.port=1"}, append(opts, app.With(thenStop()))...)
	assert.Zero(t, got.status, got.stderr)
	assert.NotContains(t, got.stderr, "WARN")
	assert.Contains(t, j.lines, "invoke in run")

	assert.Contains(t, execute(t.Context(), office(j), []string{"validate"}, opts...).stderr, "migration.url")
	got = execute(t.Context(), office(j), strings.Fields("validate --set migration.url=x --set outbox.port=z"), opts...)
	assert.Contains(t, got.stderr, "the command send needs *app_test.buffer")
	assert.Contains(t, got.stderr, "outbox.port")
	assert.NotContains(t, j.lines, "invoke in validate")
	assert.NotContains(t, execute(t.Context(), office(j), strings.Fields("print-config --set outbox.code=hunter2"), opts...).stdout, "hunter2")
}

func TestACommandThatTakesTheServerGetsItsRoutes(t *testing.T) {
	var routes int
	smoke := app.Command("smoke", "", func(_ context.Context, s *fxserver.Server) error {
		routes = len(s.Routes())
		return nil
	})
	got := execute(t.Context(), func(conf *fxconf.Config) fx.Option {
		return fx.Options(fxregistry.Module(conf, fxserver.Definitions()), fxserver.Module("apiServer"))
	}, []string{"smoke"}, smoke, resources("application.conf", `"registry:routes".up.main = fxkit.Alive
		apiServer {http {host = "127.0.0.1", port = 0}, routes = [{id = up, urlPath = /up}]}`))
	assert.Zero(t, got.status, got.stderr)
	assert.Equal(t, 1, routes)
}

func TestTheApplicationsOwnFlags(t *testing.T) {
	flags := flag.NewFlagSet("", flag.ContinueOnError)
	region, debug, format := flags.String("conf", "eu", "where"), flags.Bool("Debug", false, ""), flags.String("format", "", "")
	var seen string
	compose := func(*fxconf.Config) fx.Option {
		seen = *region
		return fx.Options()
	}
	got := execute(t.Context(), compose, strings.Fields("-conf us -Debug graph --format mermaid -Dk=v"), app.Flags(flags))
	assert.Contains(t, got.stdout, "flowchart", got.stderr)
	assert.Equal(t, []any{"us", true, ""}, []any{seen, *debug, *format})

	var operands app.Operands
	echo := app.Command("schema WORD...", "", func(_ context.Context, words app.Operands) error {
		operands = words
		return nil
	})
	assert.Zero(t, execute(t.Context(), compose, nil, echo, app.Args("schema", "a", "--", "-b", "--set")).status)
	assert.Equal(t, app.Operands{"a", "-b", "--set"}, operands)
	assert.Contains(t, execute(t.Context(), compose, nil, echo, echo).stderr, "is given twice")
}

func TestTheStatusOfWorkThatEnds(t *testing.T) {
	type work = func(ctx context.Context, signal func()) error
	untilStopped := func(ctx context.Context, signal func()) error {
		signal()
		<-ctx.Done()
		return nil
	}
	for name, c := range map[string]struct {
		work   work
		status int
		says   string
		opts   []app.Option
	}{
		"finished":     {work: func(context.Context, func()) error { return nil }},
		"failed":       {work: func(context.Context, func()) error { return errors.New("no luck") }, status: 1, says: "failed: no luck"},
		"panicked":     {work: func(context.Context, func()) error { panic("no luck") }, status: 1, says: "panic: no luck"},
		"cut short":    {work: untilStopped, status: 1, says: "stopped before it had finished"},
		"long-running": {work: untilStopped, opts: []app.Option{app.LongRunning()}},
	} {
		for _, args := range [][]string{nil, {"work"}} {
			j := &journal{}
			ctx, signal := context.WithCancel(t.Context())
			fn := func(ctx context.Context, _ *database) error { return c.work(ctx, signal) }
			compose := only(service.Provide(func() *database { return &database{j.service("db")} }), fx.Invoke(func() { j.add("invoke") }))
			got := execute(ctx, compose, args, append(c.opts, app.Job(fn), app.Command("work", "", fn))...)
			signal()
			assert.Equal(t, c.status, got.status, name)
			assert.Contains(t, got.stderr, c.says, name)
			assert.Contains(t, j.lines, "stop db", name)
			assert.Equal(t, args == nil, slices.Contains(j.lines, "invoke"), "a job has the whole application")
		}
	}
}

func TestAJobThatNeverBeganHasNotFinished(t *testing.T) {
	job := app.Job(func(context.Context, struct{}) error { return nil })
	ctx, signal := context.WithCancel(t.Context())
	slow := stub{start: func(ctx context.Context) error {
		signal()
		<-ctx.Done()
		return ctx.Err()
	}}
	assert.Equal(t, 1, execute(ctx, only(slow.named("slow")), nil, job).status, "a signal during the start")
	assert.Equal(t, 1, execute(ctx, only(), nil, job).status, "a signal before it")
}

func TestAJobIncludesItsGoroutinesAndChoosesItsStatus(t *testing.T) {
	returned := make(chan struct{})
	var cutShort error
	got := execute(t.Context(), only(), nil, app.Job(func(ctx context.Context, _ struct{}) error {
		defer close(returned)
		return service.Go(ctx, func(ctx context.Context) error {
			<-returned
			runtime.Gosched()
			cutShort = ctx.Err()
			return nil
		})
	}))
	assert.Zero(t, got.status)
	assert.NoError(t, cutShort)

	for range 20 {
		assert.Equal(t, 3, execute(t.Context(), only(), nil, app.Job(func(_ context.Context, s fx.Shutdowner) error {
			return errors.Join(s.Shutdown(fx.ExitCode(3)), errors.New("no luck"))
		})).status)
	}
}

func TestUntidyCommandLines(t *testing.T) {
	flags := flag.NewFlagSet("", flag.ContinueOnError)
	name := flags.String("name", "", "")
	invoked := 0
	shared := fx.Invoke(func() { invoked++ })
	nothing := func(context.Context, struct{}) error { return nil }
	run := app.Command("run [FROM TO]", "", nothing, app.Flags(flags), app.With(shared, service.Once("run", nothing)))
	for _, value := range []string{"-Dfoo", "--", "help"} {
		got := execute(t.Context(), only(shared), []string{"--name", value, "-Dk=v"}, run)
		assert.Zero(t, got.status, got.stderr)
		assert.Equal(t, value, *name)
	}
	assert.Equal(t, 3, invoked)
	assert.Contains(t, execute(t.Context(), only(), []string{"db", "drop"}, app.Command("db migrate", "", nothing)).stderr, "a name is one word")
	lacking := app.Command("send", "", nothing, app.With(fx.Invoke(func(*mailer) {})))
	assert.Contains(t, execute(t.Context(), only(), []string{"validate"}, lacking).stderr, "the command send: ")
}
