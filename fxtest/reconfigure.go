package fxtest

import (
	"context"
	"sync/atomic"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Redeployed holds the ids of the entries that a change of the configuration has affected.
type Redeployed struct{ Added, Removed, Rebuilt []string }

// Reconfigure puts text in place of all that [Text] has given, and reloads. It returns
// when the entries that have been replaced have stopped. If the reload is refused, the test ends.
func (a *App) Reconfigure(text string) Redeployed {
	a.t.Helper()
	redeployed, err := a.TryReconfigure(text)
	if err != nil {
		a.t.Fatalf("fxtest: the reload is refused:\n%v", err)
	}
	return redeployed
}

// TryReconfigure is [App.Reconfigure] for a test that expects an error. After one, the text is as it was before.
func (a *App) TryReconfigure(text string) (redeployed Redeployed, err error) {
	var first atomic.Pointer[wiring.Redeployment]
	if a.history != nil {
		cancel := a.history.Listeners.Add(func(r wiring.Redeployment) {
			if r.ByReload {
				first.CompareAndSwap(nil, &r)
			}
		})
		defer cancel()
	}
	before := a.settings.reconfigured.Swap(&text)
	a.label.do(func() { err = a.Config().Reload(context.WithoutCancel(a.t.Context())) })
	if err != nil {
		a.settings.reconfigured.Store(before)
		return Redeployed{}, err
	}
	if r := first.Load(); r != nil {
		redeployed = Redeployed{idsOf(r.Added), idsOf(r.Removed), idsOf(r.Rebuilt)}
	}
	return redeployed, nil
}

func idsOf(entries []wiring.Redeployed) (ids []string) {
	for _, e := range entries {
		ids = append(ids, e.ID)
	}
	return ids
}

type optionalCatalog struct {
	fx.In
	Catalog *wiring.Catalog `optional:"true"`
}

func (a *App) findHistory(in optionalCatalog) {
	if in.Catalog != nil {
		a.history = in.Catalog.History
	}
}

// textStore has the text of one [Text], until there is a reconfigured one.
type textStore struct {
	text         string
	reconfigured *atomic.Pointer[string]
}

func (s textStore) Read(context.Context) ([]fxconf.Document, error) {
	if s.reconfigured.Load() != nil {
		return nil, nil
	}
	return []fxconf.Document{{Name: "fxtest.Text", Format: "hocon", Data: []byte(s.text)}}, nil
}

// reconfiguredStore is empty until there is such a text.
type reconfiguredStore struct{ text *atomic.Pointer[string] }

func (s reconfiguredStore) Read(context.Context) ([]fxconf.Document, error) {
	text := s.text.Load()
	if text == nil {
		return nil, nil
	}
	return []fxconf.Document{{Name: "fxtest.Reconfigure", Format: "hocon", Data: []byte(*text)}}, nil
}

func (s *settings) lastStore() []fxconf.Option {
	return []fxconf.Option{fxconf.AddStore(reconfiguredStore{&s.reconfigured})}
}
