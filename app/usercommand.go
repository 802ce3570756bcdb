package app

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/internal/boot"
)

// Command adds a command of the application's own. usage is its name, followed by its [Operands] if it
// has any: "migrate", "import FILE..." or "migrate [VERSION]". It may take the place of one of fxkit's.
//
// D comes from fx: one type, an fx.In for several, or struct{} for none. Only what D needs is constructed
// and started, and none of compose's fx.Invoke functions is run. It all stops when fn returns.
// The exit status is 0 if fn has returned nil before a signal, or a failure, has ended its context.
//
// opts apply only when this command is run; see [Flags], [With] and [LongRunning].
func Command[D any](usage, help string, fn func(context.Context, D) error, opts ...Option) Option {
	name, operands, _ := strings.Cut(strings.TrimSpace(usage), " ")
	return func(p *program) {
		switch {
		case name == "" || name[0] == '-' || fn == nil:
			p.misuse = errors.Join(p.misuse, fmt.Errorf("app.Command(%q): give it a name that is no flag, and a function", usage))
		case operands != strings.ToUpper(operands):
			p.misuse = errors.Join(p.misuse, fmt.Errorf("app.Command(%q): a name is one word, such as db-migrate, and operands are in upper case", usage))
		case slices.ContainsFunc(opts, func(opt Option) bool { return opt == nil }):
			p.misuse = errors.Join(p.misuse, fmt.Errorf("app.Command(%q): an option is nil", usage))
		case slices.ContainsFunc(p.ownCommands, func(c command) bool { return c.name == name }):
			p.misuse = errors.Join(p.misuse, fmt.Errorf("app.Command(%q) is given twice; give one of them another name", name))
		default:
			p.ownCommands = append(p.ownCommands, command{
				name: name, operand: strings.TrimSpace(operands), help: help,
				run: (*program).run, starts: true, work: newWork(fn), options: opts,
			})
		}
	}
}

// With adds fx options to what compose returns. Given to [Command], they are that
// command's alone, and their invokes and services are run whether or not it needs them.
func With(opts ...fx.Option) Option {
	return func(p *program) { p.extra = append(p.extra, opts...) }
}

// LongRunning is for a [Command] that works until it is stopped, such as a queue's consumer. A signal then ends it with status 0.
func LongRunning() Option { return func(p *program) { p.longRunning = true } }

// Operands are the words that follow a [Command]'s name. fx provides them.
type Operands []string

// Mode tells a constructor or an invoked function why the application is being built. fx provides it.
type Mode struct {
	// Command is "run", "validate" or another's name.
	Command string
	// DryRun says that nothing will start, as in validate and graph. An invoked function should then do no real work.
	DryRun bool
}

// settings returns an empty program with the command's options applied.
func (c command) settings() *program {
	p := &program{}
	for _, opt := range c.options {
		opt(p)
	}
	return p
}

func (c command) describe() boot.Command {
	described := boot.Command{Name: c.name, Signature: c.work.signature}
	if extra := c.settings().extra; len(extra) > 0 {
		described.Options = fx.Options(extra...)
	}
	return described
}
