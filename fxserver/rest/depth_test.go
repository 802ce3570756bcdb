package rest_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/go-playground/validator/v10"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/rest"
	"github.com/fxkit/fxkit/internal/testkit/openapitest"
)

// echoing serves POST /, which answers with its input.
func echoing[T any](t *testing.T, more ...fxserver.Part) *openapitest.Checker {
	route := must(rest.Handle(rest.New(), "POST", "/", func(_ ctx, in T) (T, error) { return in, nil }))
	return openapitest.New(t, serve(t, append(more, route)...).Server(""))
}

type stock struct {
	SKU string `json:"sku" validate:"required"`
	Qty int    `json:"qty" default:"1"`
}

func (s *stock) Validate() error {
	if s.Qty < 0 {
		return errors.New("qty is negative")
	}
	s.SKU = strings.ToUpper(s.SKU)
	return nil
}

type (
	embedsStock  struct{ stock }
	shadowsStock struct{ stock }
	Stock        = stock
	pointsAtOne  struct{ *Stock }
)

func (shadowsStock) Validate() error { return nil }

func TestRulesMethodsAndDefaultsHoldAtAnyDepth(t *testing.T) {
	type holder struct {
		Lines []stock                  `json:"lines,omitempty"`
		ByID  map[int][]*stock         `json:"byId,omitempty"`
		Named map[string]stock         `json:"named,omitempty"`
		Maybe rest.Optional[stock]     `json:"maybe,omitzero"`
		Inner *struct{ A embedsStock } `json:"inner,omitempty"`
	}
	type tagged struct {
		Lines []stock `body:"" json:"lines"`
	}
	for _, c := range []struct {
		api        *openapitest.Checker
		body, path string
	}{
		{echoing[[]stock](t), `[%s]`, "[0]"},
		{echoing[tagged](t), `[%s]`, "[0]"},
		{echoing[holder](t), `{"lines":[%s]}`, "lines[0]"},
		{echoing[holder](t), `{"byId":{"7":[null,%s]}}`, "byId[7][1]"},
		{echoing[holder](t), `{"named":{"a":%s}}`, "named[a]"},
		{echoing[holder](t), `{"maybe":%s}`, "maybe"},
		{echoing[holder](t), `{"inner":{"A":%s}}`, "inner.a"},
		{echoing[[]shadowsStock](t), `[%s]`, "[0]"},
		{echoing[[]pointsAtOne](t), `[%s]`, "[0]"},
	} {
		ask := func(item string) string { return c.api.Ask("POST / " + fmt.Sprintf(c.body, item)) }
		assert.Contains(t, ask(`{"sku":"a"}`), fmt.Sprintf(c.body, `{"sku":"A","qty":1}`))
		assert.Contains(t, ask(`{"qty":1}`), "the field "+c.path+".sku is required")
		assert.Contains(t, ask(`{"sku":"a","qty":-1}`), "the field "+c.path+": qty is negative")
		assert.Contains(t, ask(`{"sku":1}`), ".sku has the wrong type")
	}
	assert.Equal(t, "200 [{}]", echoing[[]pointsAtOne](t).Ask("POST / [{}]"), "a nil pointer has no method to call")
}

func TestRulesThatLookAtOtherFieldsAndTheLibrarysErrors(t *testing.T) {
	type span struct {
		From  int    `json:"from"`
		To    int    `json:"to" validate:"gtefield=From"`
		Mail  string `json:"mail" validate:"required_if=From 1,omitempty,email"`
		Loose stock  `json:"loose" validate:"-"`
	}
	var field string
	api := echoing[span](t, fxserver.OnError(func(c *gin.Context, errs validator.ValidationErrors) {
		field = errs[0].Field()
		fxserver.Next(c)
	}))
	assert.Regexp(t, "^200", api.AskExactly(`POST / {"loose": {"qty": -1}}`))
	assert.Contains(t, api.Ask(`POST / {"from": 2, "to": 1}`), "the field to does not meet the rule gtefield=From")
	assert.Equal(t, "to", field)
	assert.Contains(t, api.Ask(`POST / {"from": 1, "to": 1}`), "the field mail does not meet the rule required_if=From 1")
	assert.Equal(t, "gtefield=From", api.Doc.Components.Schemas["spanInput"].Value.Properties["to"].Value.Extensions["x-validate"])
}

// sneaky decodes all its fields itself.
type sneaky struct {
	Role string `header:"X-Role"`
	Text string
}

func (s *sneaky) UnmarshalJSON(data []byte) error {
	type plain sneaky
	return json.Unmarshal(data, (*plain)(s))
}

func TestTagsWorkInsideNestedStructsAndNoBodySetsThem(t *testing.T) {
	type in struct {
		Paging struct {
			Limit int `query:"limit" default:"20"`
		}
		Who *struct {
			tenantHeader
			Note string
		}
		Own sneaky
	}
	api := echoing[in](t)
	const forged = `{"Paging": {"Limit": 9}, "Who": {"Tenant": "x", "Note": "n"}, "Own": {"Role": "x", "Text": "t"}}`
	assert.Equal(t, `200 {"Paging":{"Limit":20},"Who":{"Tenant":"","Note":"n"},"Own":{"Role":"","Text":"t"}}`, api.Ask("POST / "+forged))
	assert.Equal(t, `200 {"Paging":{"Limit":5},"Who":{"Tenant":"a","Note":""},"Own":{"Role":"b","Text":""}}`, api.Ask("POST /?limit=5 {}", "X-Tenant: a", "X-Role: b"))
	assert.NotContains(t, api.Doc.Components.Schemas["inInput"].Value.Properties, "Paging")
}

func TestTextAsClientsSendIt(t *testing.T) {
	s := serve(t, must(rest.Handle(rest.New(), "GET", "/", func(_ ctx, in struct {
		Since time.Time   `header:"If-Modified-Since"`
		Tags  []string    `header:"If-None-Match"`
		Dates []time.Time `header:"Dates"`
		At    time.Time   `query:"at"`
	}) (string, error) {
		return fmt.Sprintf("%d %q %d %d", in.Since.Year(), in.Tags, len(in.Dates), in.At.UTC().Hour()), nil
	})))
	const date = "Thu, 31 Jan 2030 12:00:00 GMT"
	assert.Equal(t, `2030 ["\"a,b\"" "c" "d"] 3 11`,
		s.Ask("GET /?at=2030-01-31T12:00:00+01:00", "If-Modified-Since: "+date, `If-None-Match: "a,b", c,`, "If-None-Match: d", "Dates: "+date, "Dates: 2030-01-31, 2030-02-01").Brief())
}

func TestAFormFieldHasItsNameInJSON(t *testing.T) {
	type user struct {
		First string `form:"first_name" validate:"required"`
		Last  string `form:"last_name" json:"lastName"`
	}
	api := echoing[user](t)
	assert.Equal(t, `200 {"First":"a","lastName":"b"}`, api.AskExactly(`POST / {"first_name": "a", "lastName": "b"}`))
	assert.Equal(t, `200 {"First":"a","lastName":"b"}`, api.AskExactly(`POST / {"first_name": "a", "last_name": "b"}`))
	assert.Contains(t, api.AskExactly(`POST / {}`), "the field first_name is required")
}

func TestAnOptionalTellsAbsentFromNull(t *testing.T) {
	type patch struct {
		Name    rest.Optional[string] `json:"name" validate:"omitempty,required,min=1"`
		Country rest.Optional[string] `json:"country" validate:"max=6"`
	}
	api := openapitest.New(t, serve(t, must(rest.Handle(rest.New(), http.MethodPatch, "/", func(_ ctx, p patch) (string, error) {
		name, country := "Acme", "Peru"
		p.Name.Apply(&name)
		p.Country.Apply(&country)
		return name + " " + country, nil
	}))).Server(""))
	for body, want := range map[string]string{
		`{}`: "^200 Acme Peru$", `{"country": null}`: "^200 Acme$", `{"name": "Globex", "country": "Norway"}`: "^200 Globex Norway$",
		`{"name": null}`: "name is required", `{"name": ""}`: "name does not meet", `{"country": "Uruguay"}`: "country does not meet",
	} {
		assert.Regexp(t, want, api.AskExactly("PATCH / "+body))
	}
	assert.JSONEq(t, `[1, null]`, string(must(json.Marshal([]rest.Optional[int]{rest.Some(1), {}}))))
}

type money struct{ Cents int }

func (m money) MarshalJSON() ([]byte, error)     { return json.Marshal(float64(m.Cents) / 100) }
func (m *money) UnmarshalJSON(data []byte) error { return json.Unmarshal(data, new(float64)) }
func (money) OpenAPISchema() map[string]any {
	return map[string]any{"type": "number", "multipleOf": 0.5}
}

func TestATypeWithItsOwnJSONIsNotDescribedByItsFields(t *testing.T) {
	type priced struct {
		Price money
		Own   struct{ sneaky }
		Count int64 `json:",string"`
	}
	route := must(rest.Handle(rest.New(), "POST", "/", func(_ ctx, in priced) (money, error) { return money{int(in.Count)}, nil }))
	api := openapitest.New(t, serve(t, route).Server(""))
	properties := api.Doc.Components.Schemas["priced"].Value.Properties
	require.NotNil(t, properties["Price"].Value.MultipleOf)
	assert.Nil(t, properties["Own"].Value.Type)
	assert.Equal(t, "200 1.5", api.AskExactly(`POST / {"Price": 1.5, "Count": "150"}`))
	for _, body := range []string{`{"Price": {"Cents": 1}}`, `{"Count": 1}`, `{"Count": "x"}`, `null`} {
		assert.Regexp(t, "^400", api.AskExactly("POST / "+body))
	}
}

func TestWholeNumbersAndArrays(t *testing.T) {
	api := echoing[struct {
		N int64
		P [2]int
	}](t)
	assert.Equal(t, `200 {"N":100,"P":[1,0]}`, api.AskExactly(`POST / {"N": 1e2, "P": [1.0]}`))
	assert.Contains(t, api.AskExactly(`POST / {"N": 9007199254740993}`), "9007199254740993")
	assert.Contains(t, api.AskExactly(`POST / {"P": [1, 2, 3]}`), "the field P has more than 2 items")
}

func TestRulesOnStructsAndOptionals(t *testing.T) {
	type in struct {
		From time.Time          `json:"from" validate:"required"`
		To   time.Time          `json:"to" validate:"omitempty,gtfield=From"`
		Min  rest.Optional[int] `json:"min"`
		Max  rest.Optional[int] `json:"max" validate:"required_with=Min,gtfield=Min"`
		Any  []any              `json:"any" validate:"dive,min=1"`
	}
	api := echoing[in](t)
	assert.Contains(t, api.AskExactly("POST / {}"), "the field from is required")
	for more, want := range map[string]string{
		``: "^200", `, "to": "2029-01-01T00:00:00Z"`: "to does not meet", `, "min": 1`: "max does not meet the rule required_with",
		`, "min": 1, "max": 2`: "^200", `, "min": 2, "max": 2`: "max does not meet the rule gtfield", `, "any": [true]`: "^400.*is not valid",
	} {
		assert.Regexp(t, want, api.Ask(`POST / {"from": "2030-01-01T00:00:00Z"`+more+`}`), more)
	}
}

// tree links its nodes both ways as it decodes them.
type tree struct {
	Name   string  `validate:"required"`
	Kids   []*tree `json:",omitempty" validate:"dive"`
	Parent *tree   `json:"-" validate:"omitnil"`
}

func (n *tree) UnmarshalJSON(data []byte) error {
	type plain tree
	err := json.Unmarshal(data, (*plain)(n))
	for _, kid := range n.Kids {
		kid.Parent = n
	}
	return err
}

func TestACycleIsCheckedOnce(t *testing.T) {
	api := echoing[tree](t)
	assert.Regexp(t, "^200", api.Ask(`POST / {"Name": "a", "Kids": [{"Name": "b"}]}`))
	assert.Contains(t, api.Ask(`POST / {"Name": "a", "Kids": [{}]}`), "kids[0].name is required")
}

type colour string

func (c colour) Validate() error {
	if c != "red" {
		return errors.New("is no colour")
	}
	return nil
}

func TestWhatARequestCannotOrNeedNotSendIsNotChecked(t *testing.T) {
	type base struct {
		ID string `json:"id" validate:"required"`
	}
	type in struct {
		base
		ID     int    `json:"id"`
		Paint  colour `json:"paint,omitempty"`
		Filter colour `query:"colour"`
	}
	api := echoing[in](t)
	assert.Regexp(t, "^200", api.AskExactly(`POST / {"id": 1}`))
	assert.Contains(t, api.Ask(`POST / {"paint": "x"}`), "the field paint: is no colour")
	assert.Contains(t, api.Ask(`POST /?colour=x {}`), "the query parameter colour: is no colour")
}
