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

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/about"
	"github.com/fxkit/fxkit/internal/boot"
	"github.com/fxkit/fxkit/internal/suggest"
	"github.com/fxkit/fxkit/internal/wiring"
)

type command struct {
	name, operand, help string
	formats             []string // the first is the default
	run                 func(*program, context.Context, *boot.App) (status int, _ error)
}

func commands() []command {
	return []command{
		{name: "run", help: "start the application and supervise it (the default)", run: (*program).run},
		{name: "print-config", help: "print the resolved configuration", formats: []string{"text", "json"}, run: (*program).printConfig},
		{name: "explain", operand: "PATH", help: "show a value, where it came from and what it overrode", run: (*program).explain},
		{name: "validate", help: "check the configuration and the graph, and start nothing", run: (*program).validate},
		{name: "graph", help: "print the service graph", formats: []string{"dot", "mermaid"}, run: (*program).graph},
		{name: "routes", help: "print the route tables", run: (*program).routes},
		{name: "openapi", operand: "[SERVER]", help: "print the OpenAPI document of a server's controllers", run: (*program).openAPI},
		{name: "schema", help: "print a JSON Schema of the configuration, for editors", run: (*program).schema},
		{name: "health", operand: "[URL]", help: "ask the running application whether it is ready", run: (*program).health},
	}
}

const flagsHelp = `
Flags, with one dash or two:
  -conf FILE          the meta configuration (default: the resource meta-config.json)
  --resources DIR     search DIR before the embedded files; may be repeated
  -D key=value        set what $sys reads; may be repeated
  --set path=value    override a value of the configuration; may be repeated
  --format FORMAT     print-config: text or json; graph: dot or mermaid
  --reveal            print-config: show secrets
  --unresolved        print-config: show references as they are written
  --version           print the version, and how it was built
`

func (p *program) usage() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s %s\n\nUsage: %[1]s [command] [flags]\n\nCommands:\n", p.about.Name, p.about.Version)
	for _, c := range commands() {
		fmt.Fprintf(&b, "  %-19s %s\n", c.name+" "+c.operand, c.help)
	}
	return b.String() + flagsHelp
}

// flags is what the command line says, apart from how to load the configuration.
type flags struct {
	operand, format string
	view            fxconf.View
	version         bool
}

func (p *program) flagSet() *flag.FlagSet {
	set := flag.NewFlagSet("", flag.ContinueOnError)
	set.SetOutput(io.Discard)
	one := func(name string, option func(string) fxconf.Option) {
		set.Func(name, "", func(value string) error {
			p.load = append(p.load, option(value))
			return nil
		})
	}
	pair := func(name string, option func(key, value string) fxconf.Option) {
		set.Func(name, "", func(text string) error {
			key, value, ok := strings.Cut(text, "=")
			if p.load = append(p.load, option(key, value)); !ok || key == "" {
				return errNoPair
			}
			return nil
		})
	}
	one("conf", fxconf.Meta)
	one("resources", fxconf.ResourceDir)
	pair("D", fxconf.Property)
	pair("set", fxconf.SetText)
	set.StringVar(&p.format, "format", "", "")
	set.BoolVar(&p.view.Reveal, "reveal", false, "")
	set.BoolVar(&p.view.Unresolved, "unresolved", false, "")
	set.BoolVar(&p.version, "version", false, "")
	return set
}

var errNoPair = errors.New("-D and --set take key=value")

// words parses the flags, wherever they stand, and returns what is left.
func (p *program) words(args []string) (words []string, _ error) {
	args = slices.Clone(args)
	for i, arg := range args { // -Dkey=value, as Java spells it
		if rest, ok := strings.CutPrefix(arg, "-D"); ok && rest != "" && rest[0] != '=' {
			args[i] = "-D=" + rest
		}
	}
	for set := p.flagSet(); ; args = args[1:] {
		if err := set.Parse(args); err != nil && strings.HasSuffix(err.Error(), errNoPair.Error()) {
			return nil, errNoPair // package flag quotes the argument, which may be a secret
		} else if err != nil {
			return nil, err
		}
		if args = set.Args(); len(args) == 0 {
			return words, nil
		}
		words = append(words, args[0])
	}
}

func (p *program) parse(args []string) (c command, _ error) {
	words, err := p.words(args)
	switch {
	case err != nil:
		return c, err
	case len(words) == 0:
		words = []string{"run"}
	case words[0] == "help":
		return c, flag.ErrHelp
	}
	var names []string
	for _, known := range commands() {
		if names = append(names, known.name); known.name == words[0] {
			c = known
		}
	}
	switch {
	case c.run == nil:
		return c, fmt.Errorf("there is no command %q%s", words[0], suggest.Hint(words[0], names))
	case c.operand != "" && len(words) != 2 && (c.operand[0] != '[' || len(words) > 2):
		return c, fmt.Errorf("%s takes one %s", c.name, strings.Trim(c.operand, "[]"))
	case c.operand == "" && len(words) > 1:
		return c, fmt.Errorf("%s takes only flags", c.name)
	case p.format != "" && c.formats == nil:
		return c, fmt.Errorf("%s has no --format", c.name)
	case p.format != "" && !slices.Contains(c.formats, p.format):
		return c, fmt.Errorf("the --format of %s is %s", c.name, strings.Join(c.formats, " or "))
	case p.view != fxconf.View{} && c.name != "print-config":
		return c, errors.New("--reveal and --unresolved are for print-config")
	}
	p.operand = strings.Join(words[1:], "")
	return c, nil
}

func (p *program) execute(ctx context.Context, args []string) int {
	c, err := p.parse(args)
	switch {
	case errors.Is(err, flag.ErrHelp):
		return p.finish(p.print(p.usage()))
	case err != nil:
		return p.finish(exitUsage, fmt.Errorf("%w\nRun %q for the commands and flags", err, p.about.Name+" --help"))
	case p.version:
		return p.finish(p.print(fmt.Sprintf("%s %s\n  %s\n", p.about.Name, p.about.Version, strings.Join(about.Details(), "\n  "))))
	case c.name == "health" && p.operand != "": // it needs no configuration
		_, err := ask(ctx, p.operand, false)
		return p.finish(p.verdict(err))
	}
	conf, err := fxconf.Load(ctx, p.load...)
	if ctx.Err() != nil && c.name == "run" {
		return exitClean
	} else if err != nil {
		return p.finish(exitFailure, err)
	}
	a := boot.New(conf, p.stderr, p.handler)
	a.Program = p.about
	p.conf.Store(conf)
	if a.Settings.GracePeriod > 0 {
		p.patience.Store(int64(a.Settings.GracePeriod))
	}
	if p.ownsProcess {
		slog.SetDefault(a.Log)
		chatter := a.Log.With(wiring.ComponentKey, "gin")
		gin.DebugPrintFunc = func(format string, values ...any) { chatter.Debug(strings.TrimSpace(fmt.Sprintf(format, values...))) }
	}
	status, err := c.run(p, ctx, a)
	if err != nil {
		err = errors.New(conf.Scrub(err.Error()))
	}
	return p.finish(status, err)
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
