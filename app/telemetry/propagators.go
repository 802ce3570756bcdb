package telemetry

import (
	"context"
	"net/url"
	"strings"

	"go.opentelemetry.io/contrib/propagators/jaeger"
	"go.opentelemetry.io/otel/baggage"
	"go.opentelemetry.io/otel/propagation"
)

// renamedJaeger is Jaeger's format in another header, which is the default of vertx-tools.
type renamedJaeger string

const jaegerHeader = "uber-trace-id"

func (r renamedJaeger) Fields() []string { return []string{string(r)} }

func (r renamedJaeger) Inject(ctx context.Context, carrier propagation.TextMapCarrier) {
	fields := propagation.MapCarrier{}
	(jaeger.Jaeger{}).Inject(ctx, fields)
	if fields[jaegerHeader] != "" {
		carrier.Set(string(r), fields[jaegerHeader])
	}
}

func (r renamedJaeger) Extract(ctx context.Context, carrier propagation.TextMapCarrier) context.Context {
	return jaeger.Jaeger{}.Extract(ctx, propagation.MapCarrier{jaegerHeader: carrier.Get(string(r))})
}

// prefixedBaggage has a header for each member, as Jaeger's clients do.
type prefixedBaggage string

func (prefixedBaggage) Fields() []string { return nil }

func (p prefixedBaggage) Inject(ctx context.Context, carrier propagation.TextMapCarrier) {
	for _, m := range baggage.FromContext(ctx).Members() {
		carrier.Set(string(p)+url.QueryEscape(m.Key()), url.QueryEscape(m.Value()))
	}
}

func (p prefixedBaggage) Extract(ctx context.Context, carrier propagation.TextMapCarrier) context.Context {
	const most = 64
	all := baggage.FromContext(ctx)
	for _, header := range carrier.Keys() {
		key, ours := strings.CutPrefix(strings.ToLower(header), strings.ToLower(string(p)))
		if !ours || all.Len() >= most {
			continue
		}
		value, _ := url.QueryUnescape(carrier.Get(header)) // what cannot be read is dropped
		if m, err := baggage.NewMemberRaw(key, value); err == nil && value != "" {
			all, _ = all.SetMember(m)
		}
	}
	return baggage.ContextWithBaggage(ctx, all)
}
