package main

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxregistry/service"
)

// None of these knows of redeployment. Each takes its section as a plain struct, and is made anew when that changes.

type StoreConfig struct {
	Name string `json:"name" validate:"required"`
}

// Store stands for a database connection: it works only between its Start and its Stop.
type Store struct {
	name string
	open atomic.Bool
}

func NewStore(config StoreConfig) *Store { return &Store{name: config.Name} }

func (s *Store) Start(context.Context) error {
	if s.name == "offline" {
		return errors.New("the warehouse does not answer")
	}
	s.open.Store(true)
	return nil
}

func (s *Store) Stop(context.Context) error {
	s.open.Store(false)
	return nil
}

func (s *Store) Stock(_ context.Context, item string) (string, error) {
	if !s.open.Load() {
		return "", errors.New("the store is closed")
	}
	return "12 " + item + " in " + s.name, nil
}

var askStock = fxbus.NewEndpoint[string, string]("stock")

func (s *Store) handlers() []fxbus.Handler { return []fxbus.Handler{askStock.Handler(s.Stock)} }

func NewStockRoute(store *Store) func(*gin.Context) error {
	return func(c *gin.Context) error {
		stock, err := store.Stock(c, "tea")
		if err == nil {
			c.String(http.StatusOK, "%s\n", stock)
		}
		return err
	}
}

type StocktakerConfig struct {
	Every time.Duration `json:"every" validate:"gt=0"`
}

type Stocktaker struct {
	config StocktakerConfig
	store  *Store
	log    *slog.Logger
}

func NewStocktaker(config StocktakerConfig, store *Store, log *slog.Logger) *Stocktaker {
	return &Stocktaker{config, store, log}
}

func (s *Stocktaker) Run(ctx context.Context) error {
	return service.Repeat(ctx, service.FixedRate(s.config.Every), func(ctx context.Context) error {
		stock, err := s.store.Stock(ctx, "tea")
		s.log.Info("counted", "stock", stock)
		return err
	})
}
