package app

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/suggest"
)

// Flags adds the flags of a set, such as flag.CommandLine, to the command line and its help. They are parsed
// before compose is called. Given to [Command], they are that command's alone, and follow its name.
//
// A flag takes the place of fxkit's of the same name, except in a command of fxkit's that needs it.
func Flags(set *flag.FlagSet) Option {
	return func(p *program) {
		if set != nil {
			p.flagSets = append(p.flagSets, set)
		}
	}
}

// commandLine is what the arguments say.
type commandLine struct {
	command  command
	named    bool // the command is not just the default
	operands Operands
	format   string
	view     fxconf.View
	version  bool
	// given comes after the program's own options for the configuration, and so overrides them.
	given []fxconf.Option
}

func (c *commandLine) operand() string { return strings.Join(c.operands, "") }

var errNoPair = errors.New("-D and --set take key=value")

// flagSet holds the flags that may come next.
func (p *program) flagSet() *flag.FlagSet {
	set := flag.NewFlagSet("", flag.ContinueOnError)
	set.SetOutput(io.Discard)
	merge := func(from *flag.FlagSet) {
		from.VisitAll(func(f *flag.Flag) {
			if set.Lookup(f.Name) == nil {
				set.Var(forwarded{from, f}, f.Name, "")
			}
		})
	}
	if p.command.formats != nil {
		merge(p.outputFlags())
	}
	for _, own := range slices.Backward(p.flagSets) {
		merge(own)
	}
	merge(p.outputFlags())
	merge(p.generalFlags())
	return set
}

// forwarded sets a flag through the set that it belongs to, so that the set's Visit knows of it.
type forwarded struct {
	set  *flag.FlagSet
	flag *flag.Flag
}

func (f forwarded) Set(value string) error { return f.set.Set(f.flag.Name, value) }
func (f forwarded) String() string         { return "" }

func (f forwarded) IsBoolFlag() bool {
	b, ok := f.flag.Value.(interface{ IsBoolFlag() bool })
	return ok && b.IsBoolFlag()
}

func (p *program) outputFlags() *flag.FlagSet {
	set := flag.NewFlagSet("", flag.ContinueOnError)
	set.StringVar(&p.format, "format", p.format, "")
	set.BoolVar(&p.view.Reveal, "reveal", p.view.Reveal, "")
	set.BoolVar(&p.view.Unresolved, "unresolved", p.view.Unresolved, "")
	return set
}

func (p *program) generalFlags() *flag.FlagSet {
	set := flag.NewFlagSet("", flag.ContinueOnError)
	one := func(name string, option func(string) fxconf.Option) {
		set.Func(name, "", func(value string) error {
			p.given = append(p.given, option(value))
			return nil
		})
	}
	pair := func(name string, option func(key, value string) fxconf.Option) {
		set.Func(name, "", func(text string) error {
			key, value, ok := strings.Cut(text, "=")
			if !ok || key == "" {
				return errNoPair
			}
			p.given = append(p.given, option(key, value))
			return nil
		})
	}
	one("conf", fxconf.Meta)
	one("resources", fxconf.ResourceDir)
	pair("D", fxconf.Property)
	pair("set", fxconf.SetText)
	set.BoolVar(&p.version, "version", p.version, "")
	return set
}

// nextWord parses the flags at the head of args, and returns what follows them. After "--", all of that is words.
func (p *program) nextWord(args []string) (rest []string, onlyWords bool, _ error) {
	set := p.flagSet()
	spelled := slices.Clone(args)
	for i, arg := range args { // -Dkey=value, as Java spells it
		name, _, _ := strings.Cut(strings.TrimPrefix(arg, "-"), "=")
		if key, ok := strings.CutPrefix(arg, "-D"); ok && set.Lookup(name) == nil {
			spelled[i] = "-D=" + key
		}
	}
	err := set.Parse(spelled)
	if err != nil && strings.HasSuffix(err.Error(), errNoPair.Error()) {
		err = errNoPair // package flag quotes the argument, which may be a secret
	}
	taken := len(args) - set.NArg()
	return args[taken:], taken > 0 && args[taken-1] == "--", err
}

// parse reads the arguments. Flags may stand anywhere among the words.
func (p *program) parse() error {
	wantsHelp := false
	for args, onlyWords := p.args, false; len(args) > 0; args = args[1:] {
		if !onlyWords {
			var err error
			args, onlyWords, err = p.nextWord(args)
			if err != nil {
				return err
			}
		}
		switch {
		case len(args) == 0:
			return p.finishParsing(wantsHelp)
		case p.named:
			p.operands = append(p.operands, args[0])
		case args[0] == "help" && !slices.ContainsFunc(p.own, func(c command) bool { return c.name == "help" }):
			wantsHelp = true
		default:
			if err := p.choose(args[0]); err != nil && !wantsHelp {
				return err
			}
			p.named = p.command.run != nil
		}
	}
	return p.finishParsing(wantsHelp)
}

func (p *program) choose(name string) error {
	var names []string
	for _, c := range p.allCommands() {
		names = append(names, c.name)
		if c.name == name {
			p.command = c
		}
	}
	if p.command.run == nil {
		return fmt.Errorf("there is no command %q%s", name, suggest.Hint(name, names))
	}
	for _, opt := range p.command.options {
		opt(p)
	}
	if p.command.work != nil {
		p.job = newJob(name, p.command.work)
	}
	return nil
}

func (p *program) finishParsing(wantsHelp bool) error {
	if wantsHelp {
		return flag.ErrHelp
	}
	if !p.named {
		_ = p.choose("run") // there always is one
	}
	c := p.command
	p.load = append(p.load, p.given...)
	switch {
	case p.version:
		return nil
	case p.format != "" && c.formats == nil:
		return fmt.Errorf("%s has no --format", c.name)
	case p.format != "" && !slices.Contains(c.formats, p.format):
		return fmt.Errorf("the --format of %s is %s", c.name, strings.Join(c.formats, " or "))
	case p.view != fxconf.View{} && !c.is("print-config"):
		return errors.New("--reveal and --unresolved are for print-config")
	}
	for _, set := range p.flagSets {
		if !set.Parsed() { // so that its Args are the operands
			_ = set.Parse(append([]string{"--"}, p.operands...)) // with no flag, it cannot fail
		}
	}
	return c.checkOperands(p.operands)
}

// checkOperands goes by their description: one in brackets may be left out, and one with dots may be repeated.
func (c command) checkOperands(given []string) error {
	described := strings.Fields(c.operand)
	required := slices.DeleteFunc(slices.Clone(described), func(operand string) bool { return operand[0] == '[' })
	switch {
	case len(given) >= len(required) && (len(given) <= len(described) || strings.Contains(c.operand, "...")):
		return nil
	case len(described) == 0:
		return fmt.Errorf("%s takes only flags", c.name)
	case len(described) == 1 && !strings.Contains(c.operand, "..."):
		return fmt.Errorf("%s takes one %s", c.name, strings.Trim(c.operand, "[]"))
	}
	return fmt.Errorf("%s takes %s", c.name, c.operand)
}
