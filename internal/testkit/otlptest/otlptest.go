// Package otlptest receives traces in a test, as a collector would.
package otlptest

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	otlp "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"
)

// Collector listens on loopback until the test ends.
type Collector struct {
	URL string

	mu       sync.Mutex
	spans    []span
	received string
}

type span struct {
	*otlp.Span
	service string
}

// Start starts one.
func Start(t testing.TB) *Collector {
	c := &Collector{}
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var data otlp.TracesData // an export request has the same fields
		body, _ := io.ReadAll(r.Body)
		assert.NoError(t, proto.Unmarshal(body, &data))
		assert.Equal(t, "/v1/traces", r.URL.Path)
		c.add(&data, r.Header.Get("Authorization"))
	}))
	t.Cleanup(server.Close)
	c.URL = server.URL
	return c
}

func (c *Collector) add(data *otlp.TracesData, authorization string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.received += fmt.Sprintln(authorization, data)
	for _, from := range data.ResourceSpans {
		service := ""
		for _, attribute := range from.Resource.Attributes {
			if attribute.Key == "service.name" {
				service = attribute.Value.GetStringValue()
			}
		}
		for _, scope := range from.ScopeSpans {
			for _, s := range scope.Spans {
				c.spans = append(c.spans, span{s, service})
			}
		}
	}
}

// Text returns all that it has received, with each request's Authorization.
func (c *Collector) Text() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.received
}

// Chain follows a trace down from a span, by first children, and returns each as "service: name".
func (c *Collector) Chain(traceID, spanID string) (names []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		i := slices.IndexFunc(c.spans, func(s span) bool {
			return hex.EncodeToString(s.TraceId) == traceID && hex.EncodeToString(s.ParentSpanId) == spanID
		})
		if i < 0 {
			return names
		}
		names, spanID = append(names, c.spans[i].service+": "+c.spans[i].Name), hex.EncodeToString(c.spans[i].SpanId)
	}
}

// Attributes returns those of the last span with the name, as text.
func (c *Collector) Attributes(name string) map[string]string {
	c.mu.Lock()
	defer c.mu.Unlock()
	all := map[string]string{}
	for _, s := range c.spans {
		if s.Name != name {
			continue
		}
		clear(all)
		for _, a := range s.Attributes {
			all[a.Key] = cmp.Or(a.Value.GetStringValue(), fmt.Sprint(a.Value.GetIntValue()))
		}
	}
	return all
}

// The ids in TraceParent.
const (
	TraceID     = "0af7651916cd43dd8448eb211c80319c"
	SpanID      = "b7ad6b7169203331"
	TraceParent = "Traceparent: 00-" + TraceID + "-" + SpanID + "-01"
)
