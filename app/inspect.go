package app

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/fxkit/fxkit/app/internal/drawing"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/internal/boot"
)

// findSecrets comes before showing configuration, since a field's type can make its key secret.
func (p *program) findSecrets(a *boot.App) error {
	if err := a.FindSecrets(p.options(a.Conf)); err != nil {
		return fmt.Errorf("cannot tell which values are secret (print-config --reveal needs no such knowledge): %w", err)
	}
	return nil
}

func (p *program) printConfig(_ context.Context, a *boot.App) (int, error) {
	if !p.view.Reveal {
		if err := p.findSecrets(a); err != nil {
			return exitFailure, err
		}
	}
	for _, warning := range a.Conf.Warnings() {
		a.Log.Warn(warning)
	}
	text := string(a.Conf.JSON(p.view)) + "\n"
	if p.format != "json" {
		text = describe(a.Conf) + "\nConfiguration:\n" + text
	}
	return p.print(text)
}

// table lines up the tab-separated cells that fill writes.
func table(fill func(row func(format string, args ...any))) string {
	var b strings.Builder
	w := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	fill(func(format string, args ...any) { _, _ = fmt.Fprintf(w, format+"\n", args...) })
	_ = w.Flush() // a Builder cannot fail
	return b.String()
}

func describe(conf *fxconf.Config) string {
	report := conf.Report()
	list := func(names []string) string { return cmp.Or(strings.Join(names, ", "), "none") }
	return table(func(row func(string, ...any)) {
		row("Environment:\t%s (stage %s)", cmp.Or(conf.Environment(), "none"), conf.Stage())
		row("Available modules:\t%s", list(report.AvailableModules))
		row("Loaded modules:\t%s", list(conf.Modules()))
		row("\nLayers, lowest first, and the variables they refer to:")
		for _, layer := range report.Layers {
			row("  %s", layer.Name)
			for _, v := range layer.Variables {
				if v.Property {
					v.Name = "-D " + v.Name
				}
				row("    %s\t%s\t%s", v.Name, v.State, v.Origin)
			}
		}
	})
}

func (p *program) explain(_ context.Context, a *boot.App) (int, error) {
	if err := p.findSecrets(a); err != nil {
		return exitFailure, err
	}
	text, err := a.Conf.Explain(p.operand())
	if err != nil {
		return exitFailure, err
	}
	return p.print(text)
}

func (p *program) validate(_ context.Context, a *boot.App) (int, error) {
	all := p.options(a.Conf)
	a.CheckCommands = true
	if err := a.Build(all); err != nil {
		return exitFailure, err
	}
	if err := a.ValidateCommands(all); err != nil {
		return exitFailure, err
	}
	services, routes := 0, 0
	for _, s := range a.Supervisor.Snapshot() {
		if !s.Hook {
			services++
		}
	}
	for _, server := range a.Servers {
		routes += len(server.Routes())
	}
	return p.print(fmt.Sprintf("valid (services: %d, routes: %d)\n", services, routes))
}

func (p *program) graph(_ context.Context, a *boot.App) (int, error) {
	if err := a.Build(p.options(a.Conf)); err != nil {
		return exitFailure, err
	}
	return p.print(drawing.Text(a.Supervisor.Snapshot(), p.format))
}

func (p *program) schema(_ context.Context, a *boot.App) (int, error) {
	root, err := a.Schema(p.options(a.Conf))
	if err != nil {
		return exitFailure, err
	}
	text, err := json.MarshalIndent(root, "", "  ")
	if err != nil {
		return exitFailure, err
	}
	return p.print(string(text) + "\n")
}

func (p *program) routes(_ context.Context, a *boot.App) (int, error) {
	if err := a.Build(p.options(a.Conf)); err != nil {
		return exitFailure, err
	}
	return p.print(table(func(row func(string, ...any)) {
		row("SERVER\tMETHOD\tPATH\tID\tHANDLER\tFILTERS\tORIGIN")
		for _, server := range a.Servers {
			for _, r := range server.Routes() {
				row("%s\t%s\t%s\t%s\t%s\t%s\t%s", server.Name(), cmp.Or(strings.Join(r.Methods, ","), "ANY"), r.Host+r.Path,
					cmp.Or(r.ID, "-"), r.Handler, cmp.Or(strings.Join(r.Filters, ","), "-"), r.Origin)
			}
		}
		for _, server := range a.RPCServers {
			methods := server.Methods()
			for _, name := range slices.Sorted(maps.Keys(methods)) {
				row("%s\tgRPC\t%s\t-\t%s\t-\t%s", server.Name(), name, path.Base(name), methods[name])
			}
		}
	}))
}

// documenter is the Meta of package rest's routes. Importing that would link it into every program.
type documenter interface {
	OpenAPIDocument(*fxserver.Server) ([]byte, error)
}

func documenterOf(server *fxserver.Server) documenter {
	for _, r := range server.Routes() {
		for _, meta := range r.Meta {
			if d, ok := meta.(documenter); ok {
				return d
			}
		}
	}
	return nil
}

func (p *program) openAPI(_ context.Context, a *boot.App) (int, error) {
	if err := a.Build(p.options(a.Conf)); err != nil {
		return exitFailure, err
	}
	servers := slices.DeleteFunc(slices.Clone(a.Servers), func(s *fxserver.Server) bool { return documenterOf(s) == nil })
	var names []string
	for _, s := range servers {
		names = append(names, s.Name())
	}
	chosen := slices.Index(names, cmp.Or(p.operand(), "apiServer"))
	switch {
	case len(names) == 0:
		return exitFailure, errors.New("no server has a controller, or a route from rest.Handle")
	case len(names) == 1 && p.operand() == "":
		chosen = 0
	case chosen < 0:
		return exitUsage, fmt.Errorf("name one of the servers that have controllers: %s", strings.Join(names, ", "))
	}
	document, err := documenterOf(servers[chosen]).OpenAPIDocument(servers[chosen])
	if err != nil {
		return exitFailure, err
	}
	return p.print(string(document) + "\n")
}
