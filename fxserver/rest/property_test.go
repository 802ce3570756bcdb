package rest_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/url"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxserver/rest"
	"github.com/fxkit/fxkit/internal/testkit/openapitest"
	"github.com/fxkit/fxkit/internal/testkit/sitetest"
)

var seeds = flag.Uint64("seeds", 300, "how many types each property is tried on")

// forTypes serves a type for each seed, and has ask send requests. It insists that a fair share of them is accepted, and of them refused.
func forTypes(t *testing.T, method string, plain bool, invent func(generator) sample, ask func(*testing.T, sample, *openapitest.Checker) string) {
	t.Parallel()
	const requests = 30
	accepted := 0
	for seed := range *seeds {
		s := invent(generator{rand.New(rand.NewPCG(seed, 0)), plain})
		if !t.Run(fmt.Sprint(seed), func(t *testing.T) {
			route, err := rest.Echo(method, s.typ)
			require.NoError(t, err, s.typ)
			api := openapitest.New(t, serve(t, route).Server(""))
			for range requests {
				if strings.HasPrefix(ask(t, s, api), "200") {
					accepted++
				}
				require.False(t, t.Failed(), s.typ)
			}
		}) {
			return
		}
	}
	assert.InDelta(t, 0.5, float64(accepted)/float64(*seeds*requests), 0.35)
}

func TestABodyIsAcceptedExactlyWhenTheDocumentSaysSo(t *testing.T) {
	forTypes(t, http.MethodPost, false, func(g generator) sample { return g.structure(2) }, func(_ *testing.T, s sample, api *openapitest.Checker) string {
		return api.AskExactly("POST / " + string(must(json.Marshal(s.value()))))
	})
}

func TestAQueryIsAcceptedExactlyWhenTheDocumentSaysSo(t *testing.T) {
	invent := func(g generator) sample {
		one, pointer, item := g.scalar(), g.scalar(), g.scalar()
		for item.typ.Kind() == reflect.Uint8 {
			item = g.scalar()
		}
		pointer.typ = reflect.PointerTo(pointer.typ)
		list := sample{typ: reflect.SliceOf(item.typ), rules: joinRules(g.rulesFrom("max=1", "min=1"), "dive", item.rules)}
		all := map[string]sample{"a": one, "b": pointer, "c": list}
		name := oneOf(g, "a", "b", "c")
		chosen, draw := all[name], map[string]sample{"a": one, "b": pointer, "c": item}[name]
		// No schema describes a duration's text, and the validator cannot read a parameter with a not.
		if strings.Contains(chosen.typ.String(), "Duration") || strings.Contains(chosen.rules, "ne=ab") {
			chosen, draw = sample{typ: reflect.TypeFor[int]()}, sample{value: one.value}
		}
		return sample{typ: reflect.StructOf([]reflect.StructField{chosen.field("F", `query:"q"`)}), value: func() any {
			query := url.Values{}
			for range g.IntN(map[bool]int{true: 3, false: 2}[chosen.typ.Kind() == reflect.Slice]) {
				if text := fmt.Sprint(draw.value()); text != "" {
					query.Add("q", text)
				}
			}
			return query.Encode()
		}}
	}
	forTypes(t, http.MethodGet, false, invent, func(_ *testing.T, s sample, api *openapitest.Checker) string {
		return api.AskExactly(fmt.Sprint("GET /?", s.value()))
	})
}

func TestABodyIsReadAsEncodingJSONReadsIt(t *testing.T) {
	invent := func(g generator) sample {
		s := g.structure(3)
		s.typ = reflect.SliceOf(s.typ)
		return s
	}
	forTypes(t, http.MethodPost, true, invent, func(t *testing.T, s sample, api *openapitest.Checker) string {
		body := must(json.MarshalIndent([]any{s.value()}, "", "\t"))
		answer, decoded := api.AskExactly("POST / "+string(body)), reflect.New(s.typ)
		if json.Unmarshal(body, decoded.Interface()) == nil {
			assert.Equal(t, "200 "+string(must(json.Marshal(decoded.Interface()))), answer, "%s", body)
		} else {
			assert.Regexp(t, "^400", answer, "%s", body)
		}
		return answer
	})
}

// What encoding/json takes must give the same value, and nothing may give more than a 400.
func FuzzBody(f *testing.F) {
	type inner struct {
		Text string
		Next *inner
	}
	type body struct {
		inner
		N     int16 `json:"n,string"`
		Ratio float32
		Bytes []byte
		ByID  map[uint8][]bool
		Raw   json.RawMessage
		Any   any
	}
	for _, seed := range []string{`{"text": "a\"\u00e9", "Next": {"next": null}, "n": "7"}`, ` { "ByID" : {"1":[true,null]} , "x":[{"]":"}"}],"Ratio":-1e3}`, `{"Bytes":"YQ==","Raw":[ 1 ],"Any":{}}`} {
		f.Add(seed)
	}
	server := sitetest.New(f, "", sitetest.Parts(must(rest.Echo(http.MethodPost, reflect.TypeFor[[]body]())))).Server("")
	f.Fuzz(func(t *testing.T, text string) {
		text = "[" + text + "]"
		answer := httptest.NewRecorder()
		server.ServeHTTP(answer, httptest.NewRequest(http.MethodPost, "/", strings.NewReader(text)))
		require.Contains(t, []int{http.StatusOK, http.StatusBadRequest}, answer.Code)
		var want []body
		if json.Unmarshal([]byte(text), &want) == nil && utf8.ValidString(text) {
			require.Equal(t, string(must(json.Marshal(want))), answer.Body.String())
		}
	})
}
