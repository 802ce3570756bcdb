package bench_test

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humagin"
	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/rest"
	"github.com/fxkit/fxkit/fxtest"
)

// order has gin's tags and ours.
type order struct {
	ID    int      `json:"id" path:"id"`
	Item  string   `json:"item" validate:"required,max=100" binding:"required,max=100"`
	Count int      `json:"count" validate:"min=1" binding:"min=1"`
	Notes []string `json:"notes"`
}

type orders struct{}

func (orders) PutOrderByID(_ context.Context, o order) (order, error) { return o, nil }

func putByHand(c *gin.Context) {
	var o order
	err := c.ShouldBindJSON(&o)
	if err == nil {
		o.ID, err = strconv.Atoi(c.Param("id"))
	}
	if err == nil {
		o, err = orders{}.PutOrderByID(c.Request.Context(), o)
	}
	if err != nil {
		c.AbortWithStatus(http.StatusBadRequest)
		return
	}
	c.JSON(http.StatusOK, o)
}

// humaOrder has the same rules in huma's tags.
type humaOrder struct {
	_     struct{} `additionalProperties:"true"`
	ID    int      `json:"id" required:"false"`
	Item  string   `json:"item" minLength:"1" maxLength:"100"`
	Count int      `json:"count" minimum:"1"`
	Notes []string `json:"notes" required:"false"`
}

func withHuma() http.Handler {
	type input struct {
		ID   int `path:"id"`
		Body humaOrder
	}
	type output struct{ Body humaOrder }
	engine, config := gin.New(), huma.DefaultConfig("orders", "1")
	config.CreateHooks = nil // which would add a $schema to each answer
	huma.Put(humagin.New(engine, config), "/order/{id}", func(_ context.Context, in *input) (*output, error) {
		in.Body.ID = in.ID
		return &output{in.Body}, nil
	})
	return engine
}

func BenchmarkController(b *testing.B) {
	const requests = 2000
	put := func(router http.Handler) func() {
		w, r, body := &discard{header: http.Header{}}, httptest.NewRequest(http.MethodPut, "/order/7", nil), new(strings.Reader)
		r.Header.Set("Content-Type", "application/json")
		return repeat(requests, func() {
			body.Reset(`{"item": "green tea", "count": 3, "notes": ["loose", "gift"]}`)
			r.Body, r.ContentLength = io.NopCloser(body), body.Size()
			router.ServeHTTP(w, r)
			if w.status != http.StatusOK {
				b.Fatal(w.status)
			}
		})
	}
	ours := func(part fxserver.Part, err error) http.Handler {
		require.NoError(b, err)
		return fxtest.New(b, func(*fxconf.Config) fx.Option {
			return fx.Options(fxserver.Module("apiServer"), fxserver.Provide("apiServer", func() fxserver.Part { return part }))
		}).Server("")
	}
	gin.SetMode(gin.ReleaseMode)
	bare := gin.New()
	bare.PUT("/order/:id", putByHand)
	compare(b, requests,
		contender{"gin", put(bare)},
		contender{"explicit", put(ours(rest.Handle(rest.New(), http.MethodPut, "/order/:id", orders{}.PutOrderByID)))},
		contender{"inferred", put(ours(rest.New().Mount("/", orders{})))},
		contender{"huma", put(withHuma())},
	)
}
