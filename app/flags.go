package app

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// Flags adds the flags of a set, such as flag.CommandLine, to the command line and its help. They are parsed
// before compose is called, so do not call flag.Parse. Given to [Command], they are that command's alone, and follow its name.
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
	named    bool // the command has been chosen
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

// parseFlag takes the flag at the head of args, with its value, and returns the rest.
func (p *program) parseFlag(args []string) (rest []string, _ error) {
	set := p.flagSet()
	name, _, hasValue := strings.Cut(strings.TrimLeft(args[0], "-"), "=")
	own := slices.Clone(args[:1])
	switch f := set.Lookup(name); {
	case f == nil && strings.HasPrefix(args[0], "-D"): // -Dkey=value, as Java spells it
		own[0] = "-D=" + strings.TrimPrefix(args[0], "-D")
	case f != nil && !hasValue && !f.Value.(forwarded).IsBoolFlag():
		own = args[:min(2, len(args))]
	}
	err := set.Parse(own)
	if err != nil && strings.HasSuffix(err.Error(), errNoPair.Error()) {
		err = errNoPair // package flag quotes the argument, which may be a secret
	}
	if err != nil && set.Lookup(name) == nil && flag.Lookup(name) != nil {
		err = fmt.Errorf("%w; it is in flag.CommandLine, so give app.Main the option app.Flags(flag.CommandLine) in place of calling flag.Parse", err)
	}
	return args[len(own):], err
}

// isForDefault reports whether a flag is one that only the application's own command run has.
func (p *program) isForDefault(arg string) bool {
	name, _, _ := strings.Cut(strings.TrimLeft(arg, "-"), "=")
	has := func(set *flag.FlagSet) bool { return set.Lookup(name) != nil }
	return !has(p.flagSet()) && slices.ContainsFunc(p.ownCommands, func(c command) bool { return c.name == "run" && slices.ContainsFunc(c.settings().flagSets, has) })
}

// parse reads the arguments. Flags may stand anywhere among the words, up to a "--".
func (p *program) parse() error {
	wantsHelp, onlyWords := false, false
	for args := p.args; len(args) > 0; {
		var err error
		isFlag := !onlyWords && len(args[0]) > 1 && args[0][0] == '-'
		switch word := args[0]; {
		case isFlag && word == "--":
			onlyWords, args = true, args[1:]
		case isFlag && !p.named && p.isForDefault(word):
			err = p.choose("run")
		case isFlag:
			args, err = p.parseFlag(args)
		case p.named:
			p.operands, args = append(p.operands, word), args[1:]
		case wantsHelp, word == "help" && !slices.ContainsFunc(p.ownCommands, func(c command) bool { return c.name == "help" }):
			wantsHelp, args = true, args[1:]
		default:
			args, err = args[1:], p.choose(word)
		}
		if err != nil {
			return err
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
		return fmt.Errorf("there is no command %q%s", name, spelling.Hint(name, names))
	}
	p.named = true
	for _, opt := range p.command.options {
		opt(p)
	}
	if p.command.work != nil {
		p.job = newJob("the command "+name, p.command.work)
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

// checkOperands goes by their description: those from the first bracket on may be left out, and one with dots may be repeated.
func (c command) checkOperands(given []string) error {
	described := strings.Fields(c.operand)
	beforeBrackets, _, _ := strings.Cut(c.operand, "[")
	required := strings.Fields(beforeBrackets)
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
