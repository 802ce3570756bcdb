package main

import (
	"context"
	"errors"
	"log/slog"
	"net/http"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxsd/cluster"
	"github.com/fxkit/fxkit/fxserver"
)

//go:generate go tool fxbusgen Shelves

type Shelves interface {
	Count(ctx context.Context, item string) (int, error) //fxbus:address shelves.count
}

var ErrUnknownItem = errors.New("there is no such item")

type Stock struct {
	Count int `json:"count"`
}

// Inventory is the service that the front calls. It asks the warehouse over the bus.
type Inventory struct{ shelves Shelves }

func NewInventory(shelves Shelves) *Inventory { return &Inventory{shelves} }

func (i *Inventory) GetStockByItem(ctx context.Context, item string) (Stock, error) {
	count, err := i.shelves.Count(ctx, item)
	if errors.Is(err, ErrUnknownItem) {
		err = fxserver.Errorf(http.StatusNotFound, "%w", err)
	}
	return Stock{count}, err
}

type WarehouseConfig struct {
	Counts map[string]int `json:"counts"`
}

type Warehouse struct{ config *fxconf.Live[WarehouseConfig] }

func NewWarehouse(config *fxconf.Live[WarehouseConfig]) *Warehouse { return &Warehouse{config} }

func (w *Warehouse) Count(_ context.Context, item string) (int, error) {
	count, ok := w.config.Get().Counts[item]
	if !ok {
		return 0, ErrUnknownItem
	}
	return count, nil
}

type AuditorConfig struct {
	Schedule service.Schedule `json:"schedule" default:"every 1m"`
	Item     string           `json:"item" validate:"required"`
}

// Auditor counts one item, on the leader alone. If that item is gone it fails, and is restarted.
type Auditor struct {
	config  *fxconf.Live[AuditorConfig]
	cluster *cluster.Cluster
	shelves Shelves
	log     *slog.Logger
}

func NewAuditor(config *fxconf.Live[AuditorConfig], c *cluster.Cluster, shelves Shelves, log *slog.Logger) *Auditor {
	return &Auditor{config, c, shelves, log}
}

func (a *Auditor) Run(ctx context.Context) error {
	return a.cluster.Lead(ctx, "audit", func(ctx context.Context, term cluster.Term) error {
		return service.Repeat(ctx, a.config.Get().Schedule, func(ctx context.Context) error {
			count, err := a.shelves.Count(ctx, a.config.Get().Item)
			a.log.DebugContext(ctx, "audited", "count", count, "token", term.Token)
			return err
		})
	})
}
