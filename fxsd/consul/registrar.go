package consul

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/consul/api"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/internal/leaf/contexts"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
	"github.com/fxkit/fxkit/internal/shared/consulapi"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

type registrarConfig struct {
	Consul   fxconf.Value `json:"consul"`
	Register registration `json:"register"`
}

type registration struct {
	ServiceName string   `json:"serviceName" validate:"required"`
	Server      string   `json:"serverVerticleAddress" default:"apiServer"`
	Host        string   `json:"host"`
	Port        uint16   `json:"port"`
	SSL         *bool    `json:"ssl"`
	RootPath    string   `json:"rootPath"`
	Tags        []string `json:"tags"`

	Network  pattern `json:"preferredNetwork"`
	Hostname pattern `json:"preferredHost"`
	IP       string  `json:"preferredIp"`
	PreferIP bool    `json:"preferIp"`

	CheckHost     string  `json:"healthCheckHost"`
	CheckNetwork  pattern `json:"preferredHealthCheckNetwork"`
	CheckHostname pattern `json:"preferredHealthCheckHost"`
	CheckIP       string  `json:"preferredHealthCheckIp"`
	CheckPreferIP bool    `json:"preferHealthCheckIp"`
	// As vertx-tools' module spells them.
	CheckNetworkMisspelled pattern `json:"preferredHealtCheckNetwork"`
	CheckIPMisspelled      string  `json:"preferredHealtCheckIp"`

	CheckSSL        *bool         `json:"healthCheckSsl"`
	CheckServerName string        `json:"healthCheckTlsServerName"`
	CheckSkipVerify bool          `json:"healthCheckTlsSkipVerify"`
	CheckPort       uint16        `json:"healthCheckPort"`
	CheckPath       string        `json:"healthCheckPath"`
	CheckInterval   time.Duration `json:"healthCheckInterval" default:"3s" validate:"gt=0"`
	DeregisterAfter time.Duration `json:"deregisterAfter" validate:"gte=0"`

	// VerifyEvery is how often it asks whether the agent still knows it.
	VerifyEvery time.Duration `json:"verifyEvery" default:"5s" validate:"gt=0"`
	// StopDelay gives clients the time to hear that it has gone.
	StopDelay time.Duration `json:"stopDelay" default:"2s" validate:"gte=0"`
}

type servers struct {
	fx.In
	All []*fxserver.Server `group:"fxserver"`
	RPC []wiring.RPCServer `group:"fxkit.rpc"`
}

// registrar takes the servers, so it starts once they listen, and stops before they drain.
type registrar struct {
	agent
	registration
	server wiring.Listener // nil if the section has the address
	rpc    bool
	entry  *api.AgentServiceRegistration
	// changing keeps a registration from overtaking the deregistration.
	changing sync.Mutex
}

func newRegistrar(config registrarConfig, in dependencies, servers servers) (*registrar, error) {
	a, err := newAgent(config.Consul, in)
	r := &registrar{agent: a, registration: config.Register}
	var names []string
	for _, s := range servers.All {
		names = append(names, s.Name())
		if s.Name() == r.Server {
			r.server = httpServer{s}
		}
	}
	for _, s := range servers.RPC {
		names = append(names, s.Name())
		if s.Name() == r.Server {
			r.server, r.rpc = s, true
		}
	}
	if r.CheckPath == "" && !r.rpc {
		return nil, errors.New("register.healthCheckPath: a value is required, such as /ready")
	}
	if r.server == nil && (r.Port == 0 || r.Host == "") {
		return nil, fmt.Errorf(`there is no server %q to take the address from%s`, r.Server, cmp.Or(spelling.Hint(r.Server, names), `; set "host" and "port"`))
	}
	return r, err
}

type httpServer struct{ *fxserver.Server }

func (s httpServer) TLS() bool { return strings.HasPrefix(s.URL(), "https:") }

func (r *registrar) Start(ctx context.Context) (err error) {
	r.entry, err = r.describe(ctx)
	if err != nil {
		return err
	}
	if err := r.open(); err != nil {
		return err
	}
	return r.register(ctx)
}

func (r *registrar) describe(ctx context.Context) (*api.AgentServiceRegistration, error) {
	host, err := preference{r.Network, r.Hostname, r.IP, r.PreferIP}.find(ctx, r.Host)
	checkHost, checkErr := preference{cmp.Or(r.CheckNetwork, r.CheckNetworkMisspelled), r.CheckHostname, cmp.Or(r.CheckIP, r.CheckIPMisspelled), r.CheckPreferIP}.find(ctx, r.CheckHost)
	port, ssl := r.Port, r.SSL != nil && *r.SSL
	if r.server != nil {
		port, ssl = cmp.Or(port, r.server.Addr().Port()), ssl || r.SSL == nil && r.server.TLS()
		if bound := r.server.Addr().Addr(); host == "" && !bound.IsUnspecified() {
			host = bound.String()
		} else if host == "" && err == nil {
			host, err = ownAddress()
		}
	}
	scheme, sslTag := "http://", "notssl"
	if ssl {
		sslTag = "ssl"
	}
	checkSSL, checkAddress := *cmp.Or(r.CheckSSL, &ssl), net.JoinHostPort(cmp.Or(checkHost, host), strconv.Itoa(int(cmp.Or(r.CheckPort, port))))
	if checkSSL {
		scheme = "https://"
	}
	entry := &api.AgentServiceRegistration{
		ID: fmt.Sprintf("%s:%s:%d", r.ServiceName, host, port), Name: r.ServiceName, Address: host, Port: int(port),
		Tags: slices.Concat([]string{r.ServiceName, "http-endpoint", sslTag}, r.Tags),
		Check: &api.AgentServiceCheck{
			HTTP:          scheme + checkAddress + "/" + strings.TrimPrefix(r.CheckPath, "/"),
			TLSServerName: r.CheckServerName, TLSSkipVerify: r.CheckSkipVerify,
			Interval: r.CheckInterval.String(),
			Status:   api.HealthPassing, // it is listening, and need not wait for the first check
		},
	}
	if r.rpc {
		entry.Tags[1] = "grpc-endpoint"
		entry.Check.HTTP = ""
		entry.Check.GRPC, entry.Check.GRPCUseTLS = checkAddress, checkSSL
	}
	if r.RootPath != "" {
		entry.Tags = append(entry.Tags, "root:"+r.RootPath)
	}
	if r.DeregisterAfter > 0 {
		entry.Check.DeregisterCriticalServiceAfter = r.DeregisterAfter.String()
	}
	return entry, errors.Join(err, checkErr)
}

func (r *registrar) register(ctx context.Context) error {
	err := r.Do(ctx, func(ctx context.Context) error {
		return r.Agent().ServiceRegisterOpts(r.entry, api.ServiceRegisterOpts{ReplaceExistingChecks: true}.WithContext(ctx))
	})
	if err == nil {
		r.log.InfoContext(ctx, "registered", "id", r.entry.ID)
	}
	return err
}

// Run registers again when the agent has forgotten, and warns when the agent's check fails.
func (r *registrar) Run(ctx context.Context) error {
	for failing := false; ; {
		contexts.Sleep(ctx, r.VerifyEvery)
		if ctx.Err() != nil {
			return nil
		}
		var known *api.AgentServiceChecksInfo
		err := r.Do(ctx, func(ctx context.Context) (err error) {
			_, known, err = r.Agent().AgentHealthServiceByIDOpts(r.entry.ID, consulapi.Query(ctx))
			return err
		})
		if err == nil && known == nil {
			r.changing.Lock()
			err = r.register(ctx) // once Stop has the lock, ctx has ended
			r.changing.Unlock()
		} else if err == nil {
			r.noteChecks(ctx, known.Checks)
		}
		if err != nil && !failing && ctx.Err() == nil {
			r.log.WarnContext(ctx, "cannot verify the registration; trying again", "error", err)
		}
		failing = err != nil
	}
}

// noteChecks keeps the status, so that one that was removed for failing does not come back as passing.
func (r *registrar) noteChecks(ctx context.Context, checks api.HealthChecks) {
	status := checks.AggregatedStatus()
	if status == api.HealthCritical && r.entry.Check.Status != status {
		r.log.WarnContext(ctx, "Consul's check of this instance fails, so it gets no requests", "url", cmp.Or(r.entry.Check.HTTP, r.entry.Check.GRPC), "output", checks[0].Output)
	}
	r.entry.Check.Status = api.HealthPassing
	if status == api.HealthCritical {
		r.entry.Check.Status = status
	}
}

func (r *registrar) Stop(ctx context.Context) error {
	r.changing.Lock()
	defer r.changing.Unlock()
	r.deregister(ctx)
	delay := r.StopDelay
	if deadline, ok := ctx.Deadline(); ok { // the requests need some of the time too
		delay = min(delay, time.Until(deadline)/2)
	}
	contexts.Sleep(ctx, delay)
	return nil
}

func (r *registrar) deregister(ctx context.Context) {
	const limit = 2 * time.Second
	limited, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	if err := r.Do(limited, func(ctx context.Context) error {
		return r.Agent().ServiceDeregisterOpts(r.entry.ID, consulapi.Query(ctx))
	}); err != nil {
		r.log.WarnContext(ctx, "cannot deregister; the health check will take it out", "error", err)
	} else {
		r.log.InfoContext(ctx, "deregistered", "id", r.entry.ID)
	}
}
