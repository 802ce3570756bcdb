package main

import (
	"context"
	"errors"
	"net/http"
	"net/url"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxclient"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver"
)

type FrontConfig struct {
	Prices map[string]int `json:"prices" validate:"dive,gt=0"`
}

type Product struct {
	Name    string `json:"name"`
	Price   int    `json:"price"`
	InStock int    `json:"inStock"`
}

// Front knows the prices, and asks the inventory service for the rest.
type Front struct {
	config    *fxconf.Live[FrontConfig]
	inventory *http.Client
}

type FrontParams struct {
	fx.In
	Config    *fxconf.Live[FrontConfig]
	Inventory *http.Client `name:"clients.inventory"`
}

func NewFront(p FrontParams) *Front { return &Front{p.Config, p.Inventory} }

func (f *Front) GetProductsByName(ctx context.Context, name string) (Product, error) {
	stock, err := fxclient.Get[Stock](ctx, f.inventory, "/stock/"+url.PathEscape(name))
	if refusal, ok := errors.AsType[*fxclient.StatusError](err); ok && refusal.Status == http.StatusNotFound {
		return Product{}, fxserver.Errorf(http.StatusNotFound, "there is no such product")
	} else if err != nil {
		return Product{}, fxserver.Errorf(http.StatusBadGateway, "%w", err)
	}
	return Product{name, f.config.Get().Prices[name], stock.Count}, nil
}
