package main

import (
	"context"
	"encoding/json"
	"net/http"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/fxkit/fxkit/examples/orders/orderspb"
	"github.com/fxkit/fxkit/fxserver/grpcserver"
	"github.com/fxkit/fxkit/fxtest"
)

// fakeStore has the order "missed", which is yet to be confirmed.
type fakeStore struct{ confirmed chan string }

func (fakeStore) Insert(context.Context, Order) error                { return nil }
func (fakeStore) Find(context.Context, string) (Order, error)        { return Order{}, ErrNotFound }
func (fakeStore) Unconfirmed(context.Context, int) ([]string, error) { return []string{"missed"}, nil }

func (s fakeStore) Confirm(_ context.Context, id string) error {
	s.confirmed <- id
	return nil
}

func place(t *testing.T, a *fxtest.App) (order Order) {
	res := a.Send("POST", "/orders", `{"item": "tea", "quantity": 2}`, "Content-Type: application/json")
	require.Equal(t, http.StatusCreated, res.StatusCode, res.Text)
	require.NoError(t, json.Unmarshal([]byte(res.Text), &order))
	return order
}

// One option fakes the store, and with it goes the database.
func TestTheSweepAndTheWorkerConfirmOrders(t *testing.T) {
	store := fakeStore{confirmed: make(chan string, 10)}
	a := fxtest.Start(t, compose, fxtest.Resources(files), fxtest.Fake[Store](store))
	assert.Equal(t, "missed", <-store.confirmed)
	order := place(t, a)
	assert.Equal(t, order.ID, <-store.confirmed)
}

func TestAnOrderThatIsNotValidIsRefused(t *testing.T) {
	a := fxtest.Start(t, compose, fxtest.Resources(files), fxtest.Fake[Store](fakeStore{confirmed: make(chan string, 10)}))
	for _, body := range []string{`{"item": "tea", "quantity": 0}`, `{"item": "tea", "quantity": -1}`, `{"item": " ", "quantity": 1}`, `{"quantity": 1}`, `{`} {
		assert.Equal(t, http.StatusBadRequest, a.Send("POST", "/orders", body, "Content-Type: application/json").StatusCode, body)
	}
}

func onSQLite(t *testing.T) fxtest.Option {
	return fxtest.Env("DB_URL", "file:"+filepath.Join(t.TempDir(), "orders.db"))
}

func TestAnOrderOutlivesARestart(t *testing.T) {
	database := onSQLite(t)
	first := fxtest.Start(t, compose, fxtest.Resources(files), database)
	order := place(t, first)
	first.Stop()

	second := fxtest.Start(t, compose, fxtest.Resources(files), database)
	code, body := second.Get("/orders/" + order.ID)
	assert.Equal(t, http.StatusOK, code)
	assert.JSONEq(t, `{"id": "`+order.ID+`", "item": "tea", "quantity": 2, "status": "confirmed"}`, body)
	code, _ = second.Get("/orders/unknown")
	assert.Equal(t, http.StatusNotFound, code)
}

func TestTheSameOrdersAreOnGRPC(t *testing.T) {
	var server *grpcserver.Server
	a := fxtest.Start(t, compose, fxtest.Resources(files), onSQLite(t), fxtest.Populate(&server))
	conn, err := grpc.NewClient(server.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	require.NoError(t, err)
	defer func() { _ = conn.Close() }()
	client := orderspb.NewOrdersClient(conn)

	order, err := client.GetOrder(t.Context(), &orderspb.GetOrderRequest{Id: place(t, a).ID})
	require.NoError(t, err)
	assert.Equal(t, "tea", order.GetItem())
	order, err = client.PlaceOrder(t.Context(), &orderspb.PlaceOrderRequest{Item: "milk", Quantity: 1})
	require.NoError(t, err)
	_, body := a.Get("/orders/" + order.GetId())
	assert.Contains(t, body, "milk")

	_, err = client.PlaceOrder(t.Context(), &orderspb.PlaceOrderRequest{Item: "milk"})
	assert.Equal(t, codes.InvalidArgument, status.Code(err))
	_, err = client.GetOrder(t.Context(), &orderspb.GetOrderRequest{Id: "unknown"})
	assert.Equal(t, codes.NotFound, status.Code(err))
}
