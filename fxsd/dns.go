package fxsd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"time"
)

// DNS is a [Provider] that looks up SRV records, with their priorities and weights. If it has
// a Port, it looks up A and AAAA records instead, as a headless service in Kubernetes has them.
type DNS struct {
	// Domain makes the service "orders" _orders._tcp.Domain, or orders.Domain with a Port.
	// Without it, a service's name is that of its records.
	Domain string `json:"domain"`
	// Server is the host and port to ask, in place of the system's. It resolves the targets too.
	Server string `json:"server" validate:"omitempty,hostname_port"`
	// Refresh is the time between lookups. Default: 10 s.
	Refresh time.Duration `json:"refresh" validate:"gte=0"`
	TLS     bool          `json:"ssl"`
	Port    uint16        `json:"port"`
}

const (
	lookupTimeout = 5 * time.Second
	maxLookups    = 16 // at once, for one service
)

// dnsWatch follows one name.
type dnsWatch struct {
	DNS
	resolver *net.Resolver
	name     string
	// known holds the last addresses of each SRV target, which stand in while its lookup fails.
	known map[string][]string
}

// Watch implements [Provider].
func (d DNS) Watch(ctx context.Context, service string, update func([]Instance, error)) {
	w := &dnsWatch{DNS: d, resolver: &net.Resolver{StrictErrors: true}, name: service}
	if d.Server != "" {
		w.resolver.PreferGo = true
		w.resolver.Dial = func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, d.Server)
		}
	}
	lookUp, label := w.records, "_"+service+"._tcp"
	if d.Port != 0 {
		lookUp, label = w.hosts, service
	}
	if d.Domain != "" {
		w.name = label + "." + strings.Trim(d.Domain, ".") + "."
	}
	for tick := time.Tick(cmp.Or(d.Refresh, 10*time.Second)); ctx.Err() == nil; {
		update(lookUp(ctx))
		select {
		case <-ctx.Done():
		case <-tick:
		}
	}
}

// explain returns nil for a name that does not exist.
func (w *dnsWatch) explain(name string, err error) error {
	answer, ok := errors.AsType[*net.DNSError](err)
	switch {
	case ok && answer.IsNotFound:
		return nil
	case ok && w.Server != "": // its own text names the system's server
		return fmt.Errorf("look up %s on %s: %s", name, w.Server, answer.Err)
	}
	return err
}

func (w *dnsWatch) hosts(ctx context.Context) (instances []Instance, _ error) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	addresses, err := w.resolver.LookupHost(ctx, w.name)
	for _, address := range addresses {
		instances = append(instances, w.instance(address, w.Port, w.name))
	}
	return instances, w.explain(w.name, err)
}

func (w *dnsWatch) instance(host string, port uint16, name string) Instance {
	i := Instance{Host: host, Port: port, TLS: w.TLS}
	name = strings.TrimSuffix(name, ".")
	if w.TLS && name != host {
		i.ServerName = name
	}
	return i
}

func (w *dnsWatch) records(ctx context.Context) (instances []Instance, _ error) {
	limited, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	_, records, err := w.resolver.LookupSRV(limited, "", "", w.name) // with an error, it still gives those that are well-formed
	if len(records) == 0 {
		return nil, w.explain(w.name, err)
	}
	records = slices.DeleteFunc(records, func(r *net.SRV) bool { return r.Target == "." }) // a dot says that there is none
	targets := w.resolveTargets(ctx, records)
	var failure error
	for i, r := range records {
		failure = cmp.Or(failure, targets[i].err)
		hosts := targets[i].addresses
		if w.Server == "" && (len(hosts) > 0 || targets[i].err != nil) { // the client resolves it as it dials
			hosts = []string{strings.TrimSuffix(r.Target, ".")}
		}
		for _, host := range hosts {
			instance := w.instance(host, r.Port, r.Target)
			instance.Priority, instance.Weight = r.Priority, share(r.Weight, len(hosts))
			instances = append(instances, instance)
		}
	}
	if len(instances) == 0 {
		return nil, failure
	}
	return relative(instances), nil
}

// share divides a target's weight among its addresses.
func share(weight uint16, addresses int) uint16 {
	if weight == 0 {
		return 0
	}
	return uint16(max(int(weight)/addresses, 1)) //nolint:gosec // it is no more than weight
}

type target struct {
	addresses []string
	err       error
}

// resolveTargets looks them up side by side, so that one which hangs does not use up the others' time.
func (w *dnsWatch) resolveTargets(ctx context.Context, records []*net.SRV) []target {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	targets, room := make([]target, len(records)), make(chan struct{}, maxLookups)
	var lookups sync.WaitGroup
	for i, r := range records {
		room <- struct{}{}
		lookups.Go(func() {
			defer func() { <-room }()
			addresses, err := w.resolver.LookupHost(ctx, r.Target)
			targets[i] = target{addresses, w.explain(r.Target, err)}
		})
	}
	lookups.Wait()
	known := map[string][]string{}
	for i, r := range records {
		if targets[i].err != nil {
			targets[i].addresses = w.known[r.Target]
		}
		known[r.Target] = targets[i].addresses
	}
	w.known = known
	return targets
}

// relative counts priorities from the best, and drops weights that are all alike,
// so that the instances stand on a level with those of another provider.
func relative(instances []Instance) []Instance {
	slices.SortFunc(instances, func(a, b Instance) int { // the resolver has shuffled them
		return cmp.Or(cmp.Compare(a.Priority, b.Priority), cmp.Compare(a.ServerName, b.ServerName), cmp.Compare(a.Weight, b.Weight))
	})
	best := instances[0]
	alike := !slices.ContainsFunc(instances, func(i Instance) bool { return i.Weight != best.Weight })
	for i := range instances {
		instances[i].Priority -= best.Priority
		if alike {
			instances[i].Weight = 0
		}
	}
	return instances
}
