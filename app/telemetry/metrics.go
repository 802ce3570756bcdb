package telemetry

import (
	"database/sql"
	"strings"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxclient"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/shared/supervision"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

type metrics struct {
	registry                      *prometheus.Registry
	served, called, sent, handled *prometheus.HistogramVec
	rpcServed, rpcCalled          *prometheus.HistogramVec
	redeployments                 *prometheus.HistogramVec
	inFlight                      *prometheus.GaugeVec
	reloads                       *prometheus.CounterVec
	reloadOK                      prometheus.Gauge
	addresses, methods            bounded
}

func newMetrics(program wiring.Program) *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	with := promauto.With(registry)
	durations := func(name, help string, labels ...string) *prometheus.HistogramVec {
		buckets := []float64{.001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10}
		return with.NewHistogramVec(prometheus.HistogramOpts{Name: "fxkit_" + name + "_duration_seconds", Help: help, Buckets: buckets}, labels)
	}
	with.NewGaugeVec(prometheus.GaugeOpts{Name: "fxkit_build_info", Help: "Always 1."}, []string{"name", "version"}).WithLabelValues(label(program.Name), label(program.Version)).Set(1)
	m := &metrics{
		registry:      registry,
		served:        durations("http_server_request", "Requests that a server has answered.", "server", "method", "route", "status"),
		called:        durations("http_client_request", "Attempts of a client, up to the response's header.", "service", "method", "status"),
		sent:          durations("bus_send", "Calls and publications, as their sender sees them.", "address", "outcome"),
		handled:       durations("bus_handle", "Runs of handlers and subscribers.", "address", "outcome"),
		rpcServed:     durations("grpc_server_call", "Calls and streams that a server has answered.", "server", "method", "code"),
		rpcCalled:     durations("grpc_client_call", "Calls and streams of a client, with their retries.", "service", "method", "code"),
		redeployments: durations("redeployment", "Redeployments, until what they replaced or started has stopped.", "outcome"),
		inFlight:      with.NewGaugeVec(prometheus.GaugeOpts{Name: "fxkit_http_server_requests_in_flight", Help: "Requests being answered."}, []string{"server"}),
		reloads:       with.NewCounterVec(prometheus.CounterOpts{Name: "fxkit_config_reloads_total", Help: "Reloads of the configuration."}, []string{"outcome"}),
		reloadOK:      with.NewGauge(prometheus.GaugeOpts{Name: "fxkit_config_last_reload_successful", Help: "0 while a changed configuration is refused."}),
	}
	m.reloadOK.Set(1)
	m.reloads.WithLabelValues("ok")
	m.reloads.WithLabelValues("error")
	return m
}

func (m *metrics) reloaded(err error) {
	m.reloads.WithLabelValues(outcome(err)).Inc()
	m.reloadOK.Set(oneIf(err == nil))
}

func (m *metrics) redeployed(r wiring.Redeployment) {
	m.redeployments.WithLabelValues(r.Outcome()).Observe(r.Took.Seconds())
}

func outcome(err error) string {
	if err != nil {
		return "error"
	}
	return "ok"
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

// label is needed since Prometheus panics at text that is not UTF-8.
func label(text string) string { return strings.ToValidUTF8(text, "?") }

// bounded limits the values of a label that a program may make up as it goes.
type bounded struct {
	mu   sync.Mutex
	seen map[string]bool
}

func (b *bounded) label(text string) string {
	const most, longest = 500, 200
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.seen[text] && (len(b.seen) == most || len(text) > longest) {
		return "other"
	}
	if b.seen == nil {
		b.seen = map[string]bool{}
	}
	b.seen[text] = true
	return label(text)
}

// states reads what is a state, not an event, when Prometheus asks.
type states struct {
	supervisor *service.Supervisor
	bus        *fxbus.Bus // may be nil
	clients    []*fxclient.Transport
	services   supervision.Services
}

// Describe tells nothing, which makes it an unchecked collector.
func (states) Describe(chan<- *prometheus.Desc) {}

func (s states) Collect(out chan<- prometheus.Metric) {
	series := func(name string, kind prometheus.ValueType, help string, labels ...string) func(float64, ...string) {
		desc := prometheus.NewDesc("fxkit_"+name, help, labels, nil)
		return func(value float64, labels ...string) {
			if m, err := prometheus.NewConstMetric(desc, kind, value, labels...); err == nil {
				out <- m
			}
		}
	}
	state := series("service_state", prometheus.GaugeValue, "1 for the state that a service is in.", "service", "state")
	restarts := series("service_restarts_total", prometheus.CounterValue, "Restarts of a service.", "service")
	start := series("service_start_duration_seconds", prometheus.GaugeValue, "How long a service's latest start took.", "service")
	for _, one := range s.supervisor.Snapshot() {
		for each := service.StateNew; each <= service.StateFailed; each++ {
			state(oneIf(one.State == each), one.Name, each.String())
		}
		restarts(float64(one.Restarts), one.Name)
		start(one.StartTook.Seconds(), one.Name)
	}
	nodes, counts := series("http_client_nodes", prometheus.GaugeValue, "Instances that clients know, by their breaker's state.", "service", "breaker"), map[[2]string]float64{}
	for _, client := range s.clients {
		for _, n := range client.Instances() {
			counts[[2]string{client.Service(), n.Breaker}]++
		}
	}
	for labels, n := range counts {
		nodes(n, labels[:]...)
	}
	s.collectPools(series)
	if s.bus != nil {
		pending := series("bus_pending_messages", prometheus.GaugeValue, "Unfinished messages of the handlers of an address.", "address")
		for _, a := range s.bus.Addresses() {
			if a.Pending > 0 {
				pending(float64(a.Pending), a.Address)
			}
		}
	}
}

// collectPools reads those of package sqldb. A pool that is redeployed counts from 0 again.
func (s states) collectPools(series func(name string, kind prometheus.ValueType, help string, labels ...string) func(float64, ...string)) {
	connections := series("sql_connections", prometheus.GaugeValue, "Open connections of a pool.", "pool", "state")
	limit := series("sql_max_connections", prometheus.GaugeValue, "The most that a pool may open.", "pool")
	waits := series("sql_waits_total", prometheus.CounterValue, "How often a pool had no connection to give.", "pool")
	waited := series("sql_wait_seconds_total", prometheus.CounterValue, "The time spent waiting for a connection.", "pool")
	for name, value := range s.services {
		if pool, ok := value.(interface{ PoolStats() sql.DBStats }); ok {
			stats := pool.PoolStats()
			connections(float64(stats.InUse), name, "in_use")
			connections(float64(stats.Idle), name, "idle")
			limit(float64(stats.MaxOpenConnections), name)
			waits(float64(stats.WaitCount), name)
			waited(stats.WaitDuration.Seconds(), name)
		}
	}
}
