package main

import (
	"context"
	"errors"
	"net/http"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/rest"
)

// Controller is mounted at /orders. Its routes come from the names of its methods.
type Controller struct{ orders *Orders }

func NewController(orders *Orders) *Controller { return &Controller{orders} }

func (c *Controller) RESTOptions() []rest.Option {
	return []rest.Option{
		rest.Method(c.Post, rest.Status(http.StatusCreated)),
		rest.Method(c.GetByID, rest.MayFailWith(http.StatusNotFound)),
	}
}

type NewOrder struct {
	Item     string `json:"item" validate:"required"`
	Quantity int32  `json:"quantity" validate:"min=1"`
}

// Post serves POST /orders.
func (c *Controller) Post(ctx context.Context, in NewOrder) (Order, error) {
	order, err := c.orders.Place(ctx, in.Item, in.Quantity)
	return order, withHTTPStatus(err)
}

// GetByID serves GET /orders/:id.
func (c *Controller) GetByID(ctx context.Context, id string) (Order, error) {
	order, err := c.orders.Find(ctx, id)
	return order, withHTTPStatus(err)
}

// withHTTPStatus leaves other errors as they are. The server logs those, and answers 500 without their text.
func withHTTPStatus(err error) error {
	switch {
	case errors.Is(err, ErrInvalid):
		return fxserver.Errorf(http.StatusBadRequest, "%v", err)
	case errors.Is(err, ErrNotFound):
		return fxserver.Errorf(http.StatusNotFound, "%v", err)
	}
	return err
}
