package boot

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"go.uber.org/fx"
	"go.uber.org/fx/fxevent"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Selection says which part of the application is built. Its zero value is the whole.
type Selection struct {
	// Only, if set, is added to the application, and has the only invokes that run apart from fxkit's own.
	Only fx.Option
	// Commands are the application's own commands. Configuration that only they need is not required, unless CheckCommands is set.
	Commands      []Command
	CheckCommands bool
	// StandIns are a test's. Silent discards fx's events, so that no constructor runs before they are in place.
	StandIns []*StandIn
	Silent   bool
}

// Command is what boot must know of a command that is not the one being run.
type Command struct {
	Name string
	// Signature is the type of a function that takes the command's dependencies.
	Signature reflect.Type
	// Options are its own, or nil.
	Options fx.Option
}

func (a *App) onlyOptions() fx.Option {
	if a.Only == nil {
		return fx.Options()
	}
	return a.Only
}

type servers struct {
	fx.In
	All []*fxserver.Server `group:"fxserver"`
	RPC []wiring.RPCServer `group:"fxkit.rpc"`
}

// wholeOptions asks for what only a whole application has.
func (a *App) wholeOptions() fx.Option {
	var opts []fx.Option
	if a.Silent {
		opts = append(opts, fx.WithLogger(func(wiring.LeftOut) fxevent.Logger { return fxevent.NopLogger }))
	}
	return fx.Options(append(opts, fx.Invoke(func(found servers) {
		a.Servers, a.RPCServers = found.All, found.RPC
		slices.SortFunc(a.RPCServers, func(a, b wiring.RPCServer) int { return strings.Compare(a.Name(), b.Name()) })
		slices.SortFunc(a.Servers, func(a, b *fxserver.Server) int { return strings.Compare(a.Name(), b.Name()) })
	}))...)
}

type chooseParams struct {
	fx.In
	Graph   *fxgraph.Graph
	Catalog *wiring.Catalog `optional:"true"`
}

// choose leaves out what the selection does not need. own has the invokes that always run.
func (a *App) choose(in chooseParams, own fx.Option) (wiring.LeftOut, error) {
	if a.Only != nil {
		kept, err := fxgraph.Read(fx.Options(own, a.Only))
		if err != nil {
			return nil, err
		}
		rest, err := in.Graph.KeepOnly(kept)
		return rest.Holds, err
	}
	if len(a.Commands) == 0 || a.CheckCommands {
		return a.applyStandIns(in)
	}
	var signatures []reflect.Type
	for _, c := range a.Commands {
		own, err := fxgraph.Read(c.Options)
		if err != nil {
			return nil, err
		}
		signatures = append(append(signatures, c.Signature), own.Signatures()...)
	}
	commandsOnly, err := in.Graph.OnlyFor(signatures)
	return commandsOnly.Holds, err
}

type finishParams struct {
	fx.In
	Graph    *fxgraph.Graph
	Catalog  *wiring.Catalog `optional:"true"`
	Findings wiring.Findings
}

// finish brings back what was left out, if a service is to start after it.
func (a *App) finish(in finishParams) error {
	if !in.Graph.IsPartial() {
		return nil
	}
	for _, s := range a.StandIns {
		if err := s.takeRoles(in.Graph); err != nil {
			return err
		}
	}
	entries := map[string][]ctor.Key{}
	for listing := range in.Catalog.Listings {
		if listing.Type != nil {
			entries[listing.ID] = append(entries[listing.ID], listing.Handle())
		}
	}
	if err := in.Graph.Complete(entries); err != nil {
		return err
	}
	return in.Findings.Err()
}

func (a *App) warnOfUnread(unreadKeys wiring.UnreadKeys, user fx.Option) {
	found := unreadKeys(a.Only == nil)
	if len(found) > 0 && slices.ContainsFunc(a.Commands, func(c Command) bool { return c.Options != nil }) {
		_, _ = a.checkAll(user) // only so that it is known what the other commands read
		found = unreadKeys(a.Only == nil)
	}
	for _, problem := range found {
		a.Log.Warn(problem.Error(), wiring.ComponentKey, "fxconf")
	}
}

// ValidateCommands checks the configuration and the dependencies of each command, and constructs nothing for them.
func (a *App) ValidateCommands(user fx.Option) error {
	var errs []error
	for _, c := range a.Commands {
		errs = append(errs, a.validateCommand(user, c))
	}
	return wiring.Join(errs...)
}

func (a *App) validateCommand(user fx.Option, c Command) error {
	graph := a.graph
	var errs []error
	if c.Options != nil {
		findings, err := a.check(fx.Options(user, c.Options), fx.Populate(&graph))
		if err != nil {
			return err
		}
		gaps, err := graph.Gaps()
		errs = append(errs, err, wiring.Findings{All: findings}.Err())
		for _, gap := range gaps {
			errs = append(errs, fmt.Errorf("the command %s: %w", c.Name, gap))
		}
	}
	for _, gap := range graph.GapsOf("the command "+c.Name, c.Signature) {
		errs = append(errs, gap)
	}
	return wiring.Join(errs...)
}
