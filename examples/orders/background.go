package main

import (
	"context"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxregistry/service"
)

// Worker confirms each order as it is placed.
type Worker struct{ store Store }

func NewWorker(store Store) *Worker { return &Worker{store} }

func (w *Worker) Handlers() []fxbus.Handler {
	return []fxbus.Handler{OrderPlaced.Handler(w.confirm)}
}

func (w *Worker) confirm(ctx context.Context, order Order) error {
	return w.store.Confirm(ctx, order.ID)
}

type SweepConfig struct {
	Schedule service.Schedule `json:"schedule" validate:"required"`
	// Batch is the most orders that one sweep takes.
	Batch int `json:"batch" default:"1000" validate:"gt=0"`
}

// Sweep confirms the orders that the worker has missed: a topic does not outlive a crash, and the table does.
type Sweep struct {
	config SweepConfig
	store  Store
}

func NewSweep(config SweepConfig, store Store) *Sweep { return &Sweep{config, store} }

func (s *Sweep) Run(ctx context.Context) error {
	return service.Repeat(ctx, s.config.Schedule, service.LogErrors(s.sweep))
}

func (s *Sweep) sweep(ctx context.Context) error {
	ids, err := s.store.Unconfirmed(ctx, s.config.Batch)
	if err != nil {
		return err
	}
	for _, id := range ids {
		if err := s.store.Confirm(ctx, id); err != nil {
			return err
		}
	}
	return nil
}
