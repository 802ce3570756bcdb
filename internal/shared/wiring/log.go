package wiring

import (
	"context"
	"log/slog"
	"slices"

	"go.uber.org/fx"
)

// ComponentKey is the log attribute that names the component a line comes from.
const ComponentKey = "component"

type logAttrsKey struct{}

// WithLogAttr returns a context whose log lines get an attribute, in place of any with the same key.
func WithLogAttr(ctx context.Context, attr slog.Attr) context.Context {
	others := slices.DeleteFunc(slices.Clone(LogAttrs(ctx)), func(a slog.Attr) bool { return a.Key == attr.Key })
	return context.WithValue(ctx, logAttrsKey{}, append(others, attr))
}

// WithoutLogAttrs returns a context that has none.
func WithoutLogAttrs(ctx context.Context) context.Context {
	return context.WithValue(ctx, logAttrsKey{}, nil)
}

// LogAttrs returns what [WithLogAttr] has added.
func LogAttrs(ctx context.Context) []slog.Attr {
	attrs, _ := ctx.Value(logAttrsKey{}).([]slog.Attr)
	return attrs
}

// OptionalLogger is the parameter of a module that also works in a graph without a logger.
type OptionalLogger struct {
	fx.In
	Log *slog.Logger `optional:"true"`
}
