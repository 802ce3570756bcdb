package fxsd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"
)

// DNS is a [Provider] that looks up SRV records, and takes those of the best priority. It ignores their weights.
type DNS struct {
	// Domain makes the service "orders" _orders._tcp.Domain. Without it, a service's name is that of its records.
	Domain string `json:"domain"`
	// Server is the host and port to ask, in place of the system's. It resolves the targets too.
	Server string `json:"server" validate:"omitempty,hostname_port"`
	// Refresh is the time between lookups. Default: 10 s.
	Refresh time.Duration `json:"refresh" validate:"gte=0"`
	TLS     bool          `json:"ssl"`
}

// Watch implements [Provider].
func (d DNS) Watch(ctx context.Context, service string, update func([]Instance, error)) {
	resolver := &net.Resolver{StrictErrors: true}
	if d.Server != "" {
		resolver.PreferGo, resolver.Dial = true, func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, d.Server)
		}
	}
	if d.Domain != "" {
		service = "_" + service + "._tcp." + strings.Trim(d.Domain, ".") + "."
	}
	for tick := time.Tick(cmp.Or(d.Refresh, 10*time.Second)); ctx.Err() == nil; {
		update(d.lookUp(ctx, resolver, service))
		select {
		case <-ctx.Done():
		case <-tick:
		}
	}
}

func (d DNS) lookUp(ctx context.Context, resolver *net.Resolver, name string) (instances []Instance, _ error) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	_, records, err := resolver.LookupSRV(ctx, "", "", name)
	if answer, ok := errors.AsType[*net.DNSError](err); ok && answer.IsNotFound {
		return nil, nil
	} else if ok && len(records) == 0 && d.Server != "" { // its own text names the system's server
		return nil, fmt.Errorf("look up %s on %s: %s", name, d.Server, answer.Err)
	} else if len(records) == 0 {
		return nil, err
	}
	for _, r := range records {
		if r.Priority != records[0].Priority || r.Target == "." { // they are sorted, and a dot says that there is none
			continue
		}
		hosts := []string{strings.TrimSuffix(r.Target, ".")}
		if d.Server != "" {
			if hosts, err = resolver.LookupHost(ctx, r.Target); err != nil {
				return nil, err
			}
		}
		for _, host := range hosts {
			instances = append(instances, Instance{Host: host, Port: r.Port, TLS: d.TLS})
		}
	}
	return instances, nil
}
