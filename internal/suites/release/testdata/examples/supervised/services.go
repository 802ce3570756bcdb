package main

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/fxkit/fxkit/fxregistry/service"
)

// Store only starts and stops. It stands for a database.
type Store struct {
	log    *slog.Logger
	orders atomic.Int64
}

func NewStore(log *slog.Logger) *Store { return &Store{log: log} }

func (s *Store) Start(ctx context.Context) error {
	s.log.InfoContext(ctx, "opened")
	return nil
}

func (s *Store) Stop(ctx context.Context) error {
	s.log.InfoContext(ctx, "closed", "orders", s.orders.Load())
	return nil
}

// Prices follows a feed, and says when it is ready: once the first price has come.
type Prices struct{ perLetter atomic.Int64 }

func NewPrices() *Prices { return &Prices{} }

func (p *Prices) Run(ctx context.Context) error {
	for {
		p.perLetter.Add(1)
		service.Ready(ctx)
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(time.Hour):
		}
	}
}

// Quoter is a pool of four workers. It takes Prices, so it starts once those are ready.
type Quoter = service.Pool[string, int64]

func NewQuoter(prices *Prices) *Quoter {
	return service.NewPool(4, 100, func(_ context.Context, item string) (int64, error) {
		return int64(len(item)) * prices.perLetter.Load(), nil
	})
}

// Mailer is a loop that can crash. The configuration makes it non-critical, and has it restarted.
type Mailer struct {
	log    *slog.Logger
	outbox chan string
}

func NewMailer(log *slog.Logger) *Mailer { return &Mailer{log, make(chan string, 100)} }

func (m *Mailer) Send(item string) error {
	select {
	case m.outbox <- item:
		return nil
	default:
		return errors.New("the outbox is full")
	}
}

func (m *Mailer) Run(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case item := <-m.outbox:
			if item == "poison" {
				return errors.New("the mail server hung up")
			}
			m.log.InfoContext(ctx, "mailed", "item", item)
		}
	}
}

type ReportConfig struct {
	Schedule service.Schedule `json:"schedule" default:"@hourly"`
}

// Report runs on a schedule.
type Report struct {
	ReportConfig
	store *Store
	log   *slog.Logger
}

func NewReport(config ReportConfig, store *Store, log *slog.Logger) *Report {
	return &Report{config, store, log}
}

func (r *Report) Run(ctx context.Context) error {
	return service.Repeat(ctx, r.Schedule, func(ctx context.Context) error {
		r.log.InfoContext(ctx, "report", "orders", r.store.orders.Load())
		return nil
	})
}
