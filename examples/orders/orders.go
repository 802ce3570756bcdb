package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"unicode/utf8"

	"github.com/fxkit/fxkit/fxbus"
)

type Status string

const (
	Placed    Status = "placed"
	Confirmed Status = "confirmed"
)

type Order struct {
	ID       string `json:"id"`
	Item     string `json:"item"`
	Quantity int32  `json:"quantity"`
	Status   Status `json:"status"`
}

var (
	ErrInvalid  = errors.New("the order is not valid")
	ErrNotFound = errors.New("there is no such order")
)

var OrderPlaced = fxbus.NewTopic[Order]("orders.placed")

// Orders holds the rules, for HTTP and gRPC alike.
type Orders struct {
	store Store
	bus   *fxbus.Bus
	log   *slog.Logger
}

func NewOrders(store Store, bus *fxbus.Bus, log *slog.Logger) *Orders {
	return &Orders{store: store, bus: bus, log: log}
}

func (o *Orders) Place(ctx context.Context, item string, quantity int32) (Order, error) {
	const longestItem = 200
	switch {
	case strings.TrimSpace(item) == "" || len(item) > longestItem || !isText(item):
		return Order{}, fmt.Errorf("%w: item must be text of 1 to %d bytes", ErrInvalid, longestItem)
	case quantity < 1:
		return Order{}, fmt.Errorf("%w: quantity must be at least 1", ErrInvalid)
	}
	order := Order{ID: rand.Text(), Item: item, Quantity: quantity, Status: Placed}
	if err := o.store.Insert(ctx, order); err != nil {
		return Order{}, err
	}
	// The order is stored, so the customer must not hear of a failure.
	if err := OrderPlaced.Publish(ctx, o.bus, order); err != nil {
		o.log.WarnContext(ctx, "the order is left to the sweep", "id", order.ID, "error", err)
	}
	return order, nil
}

func (o *Orders) Find(ctx context.Context, id string) (Order, error) {
	if !isText(id) {
		return Order{}, ErrNotFound
	}
	return o.store.Find(ctx, id)
}

// isText reports whether PostgreSQL would take s.
func isText(s string) bool { return utf8.ValidString(s) && !strings.ContainsRune(s, 0) }
