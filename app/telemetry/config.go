package telemetry

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"go.opentelemetry.io/contrib/propagators/b3"
	"go.opentelemetry.io/contrib/propagators/jaeger"
	"go.opentelemetry.io/otel/propagation"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
	"github.com/fxkit/fxkit/internal/shared/httpclient"
)

// config is the section fxkit.telemetry. What it leaves out comes from OpenTelemetry's variables.
type config struct {
	ServiceName string                   `json:"serviceName"`
	Endpoint    string                   `json:"endpoint"`
	Protocol    string                   `json:"protocol" validate:"omitempty,oneof=http/protobuf http/json grpc"`
	Headers     map[string]fxconf.Secret `json:"headers"`
	HTTP        httpclient.Options       `json:"http"`
	SampleRatio *float64                 `json:"sampleRatio" validate:"omitnil,min=0,max=1"`
	Propagators []string                 `json:"propagators"`

	// disabled is OTEL_SDK_DISABLED: there are no spans at all.
	disabled   bool
	resource   map[string]string
	timeout    time.Duration // of an export
	propagator propagation.TextMapPropagator
	warnings   []string
}

// vertxConfig is the top-level "tracing" of vertx-tools.
type vertxConfig struct {
	ServiceName string `json:"JAEGER_SERVICE_NAME"`
	Agent       string `json:"JAEGER_AGENT_HOST"`
	Format      string `json:"FORMAT" default:"cloudentity"`
	Header      string `json:"TRACE_ID" default:"x-trace-id"`
	Baggage     string `json:"BAGGAGE_PREFIX" default:"x-ctx-" validate:"required"`
}

func readConfig(conf *fxconf.Config) (config, error) {
	path := fxconf.Path(conf.Prefix(), "telemetry")
	c, err := fxconf.Get[config](conf, path)
	if err != nil {
		return c, err
	}
	variable := httpclient.Variables(conf.Variable).Get
	// An application may have a "tracing" of its own, which then has none of these keys.
	vertx, names := vertxConfig{Header: "x-trace-id", Baggage: "x-ctx-"}, "tracecontext,baggage"
	if at := conf.Value("").Key("tracing"); at.Key("JAEGER_SERVICE_NAME").Exists() || at.Key("FORMAT").Exists() {
		err = at.Decode(&vertx, fxconf.AllowUnknown())
		names = strings.ToLower(vertx.Format)
	}
	c.resource = resourceAttributes(variable)
	c.ServiceName = cmp.Or(c.ServiceName, variable("OTEL_SERVICE_NAME"), c.resource["service.name"], vertx.ServiceName)
	var ambient []string
	if c.Propagators == nil {
		c.Propagators = strings.Split(names, ",")
		ambient = strings.Fields(strings.ReplaceAll(strings.ToLower(variable("OTEL_PROPAGATORS")), ",", " "))
	}
	errs := []error{c.readExport(variable), c.readPropagators(vertx, ambient)}
	for i, key := range []string{"endpoint", "propagators"} {
		if errs[i] != nil {
			errs[i] = conf.Value(path).Key(key).Errorf("%w", errs[i])
		}
	}
	if c.HTTP.Lax() {
		c.warnings = append(c.warnings, httpclient.LaxWarning)
	}
	if vertx.Agent != "" && c.Endpoint == "" {
		c.warnings = append(c.warnings, "no trace is sent to JAEGER_AGENT_HOST; set "+path+".endpoint to Jaeger's OTLP address")
	}
	return c, errors.Join(append(errs, err)...)
}

// readPropagators prefers those that $OTEL_PROPAGATORS names, if it knows any.
func (c *config) readPropagators(vertx vertxConfig, ambient []string) error {
	both := propagation.NewCompositeTextMapPropagator
	multi := b3.New(b3.WithInjectEncoding(b3.B3MultipleHeader))
	known := map[string]propagation.TextMapPropagator{
		"tracecontext": propagation.TraceContext{}, "baggage": propagation.Baggage{}, "none": both(),
		"b3": b3.New(), "b3multi": multi, "zipkin": both(multi, prefixedBaggage("baggage-")),
		"jaeger": both(jaeger.Jaeger{}, prefixedBaggage("uberctx-")), "cloudentity": both(renamedJaeger(vertx.Header), prefixedBaggage(vertx.Baggage)),
	}
	ambient = slices.DeleteFunc(ambient, func(name string) bool {
		if known[name] == nil {
			c.warn("OTEL_PROPAGATORS names %q, which is no propagator and is ignored", name)
		}
		return known[name] == nil
	})
	if len(ambient) > 0 {
		c.Propagators = ambient
	}
	var all []propagation.TextMapPropagator
	for _, name := range c.Propagators {
		name = strings.TrimSpace(name)
		if known[name] == nil {
			return fmt.Errorf("it names %q, which is no propagator%s", name, spelling.Hint(name, []string{"tracecontext", "baggage", "b3", "b3multi", "jaeger", "cloudentity", "none"}))
		}
		all = append(all, known[name])
	}
	c.propagator = both(all...)
	return nil
}
