// Package fxsd finds the instances of services by name.
//
// [Module] provides a *[Discovery] over the providers that the configuration deploys: a
// static list, DNS, Consul (package consul) or your own. The static list needs only this:
//
//	{"sd-records": [{"name": "orders", "location": {"host": "orders.example", "port": 8080}}]}
//
// Package fxclient sends HTTP requests to what it finds. See docs/discovery.md.
package fxsd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// Instance is one place where a service can be reached.
type Instance struct {
	Host string
	Port uint16
	TLS  bool
	// Root is put before the path of each request.
	Root string
	Tags []string
	// ServerName is what its certificate is issued to, if that is not Host.
	ServerName string
	// Priority above 0 makes it a backup, for when no instance with a lower Priority can serve.
	Priority uint16
	// Weight is its share of the requests among those of its priority. If all are 0, they share alike.
	Weight uint16
}

// Addr returns the host and the port.
func (i Instance) Addr() string { return net.JoinHostPort(i.Host, strconv.Itoa(int(i.Port))) }

// URL returns the scheme, the address and the root, which has no slash at its end.
func (i Instance) URL() string {
	return map[bool]string{false: "http://", true: "https://"}[i.TLS] + i.Addr() + strings.TrimSuffix("/"+strings.Trim(i.Root, "/"), "/")
}

// Provider knows where services are. Package sdtest checks an implementation.
type Provider interface {
	// Watch calls update soon with a service's healthy instances, which are none for a name
	// that it does not know, and again after every change, one call at a time. It returns
	// when ctx ends, and not before. It may be called for several services at once.
	//
	// While it cannot tell, it passes an error, and tries again by itself.
	Watch(ctx context.Context, service string, update func([]Instance, error))
}

// The errors of [Discovery.Resolve].
var (
	// ErrNoInstances means that the providers have answered, and know of none.
	ErrNoInstances = errors.New("it has no healthy instances")
	// ErrUnavailable means that a provider cannot tell, and no instance is known from before.
	ErrUnavailable = errors.New("discovery is unavailable")
)

const maxServices = 1000

// Discovery watches each service from the first time that it is asked for. It is safe for concurrent use.
type Discovery struct {
	providers []Provider
	log       *slog.Logger
	life      context.Context
	end       context.CancelFunc
	watching  sync.WaitGroup

	mu      sync.Mutex
	watched atomic.Pointer[map[string]*watch] // replaced, never changed
}

// New returns a discovery of the instances that any of the providers knows. Its Stop ends the watches.
func New(providers ...Provider) *Discovery {
	d := &Discovery{providers: providers, log: slog.Default()}
	d.life, d.end = context.WithCancel(context.Background())
	d.watched.Store(&map[string]*watch{})
	return d
}

// Stop ends the watches. What they last found can still be resolved.
func (d *Discovery) Stop(context.Context) error {
	d.mu.Lock()
	d.end()
	d.mu.Unlock()
	d.watching.Wait()
	return nil
}

// Status is what is known of a service.
type Status struct {
	Service string
	// Instances are those of the best priority, and Backups the others.
	Instances, Backups []Instance
	// Err is set while a provider cannot tell. The instances that it last gave are kept.
	Err   error
	Since time.Time

	all []Instance // Instances and then Backups
}

// Resolve returns a service's instances of the best priority, ordered by address. The slice is
// shared, and the same slice is returned until they change. Only the first call for a service waits.
func (d *Discovery) Resolve(ctx context.Context, service string) ([]Instance, error) {
	s, err := d.status(ctx, service)
	if err != nil {
		return nil, err
	}
	return s.Instances, nil
}

// ResolveWithBackups is [Discovery.Resolve] with the instances of every priority, the best first.
func (d *Discovery) ResolveWithBackups(ctx context.Context, service string) ([]Instance, error) {
	s, err := d.status(ctx, service)
	if err != nil {
		return nil, err
	}
	return s.all, nil
}

// Follow calls update with what [Discovery.ResolveWithBackups] returns, at first and whenever a provider
// has answered, one call at a time. It returns when ctx ends, or the discovery is stopped.
func (d *Discovery) Follow(ctx context.Context, service string, update func([]Instance, error)) {
	w, err := d.await(ctx, service)
	if err != nil && ctx.Err() == nil {
		update(nil, fmt.Errorf("%s: %w: %w", service, ErrUnavailable, err))
	}
	for err == nil && ctx.Err() == nil && d.life.Err() == nil {
		w.mu.Lock()
		changed := w.changed
		w.mu.Unlock()
		update(d.ResolveWithBackups(ctx, service))
		select {
		case <-changed:
		case <-ctx.Done():
		case <-d.life.Done():
		}
	}
}

// status returns an error for a service without instances.
func (d *Discovery) status(ctx context.Context, service string) (*Status, error) {
	w := (*d.watched.Load())[service]
	if w == nil || w.current.Load() == nil {
		var err error
		w, err = d.await(ctx, service)
		if err != nil {
			return nil, fmt.Errorf("%s: %w: %w", service, ErrUnavailable, err)
		}
	}
	switch s := w.current.Load(); {
	case len(s.Instances) > 0:
		return s, nil
	case s.Err != nil:
		return nil, fmt.Errorf("%s: %w: %w", service, ErrUnavailable, s.Err)
	}
	return nil, fmt.Errorf("%s: %w", service, ErrNoInstances)
}

func (d *Discovery) await(ctx context.Context, service string) (*watch, error) {
	w, err := d.watch(service)
	if err != nil {
		return nil, err
	}
	select {
	case <-w.ready:
		return w, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-d.life.Done():
		return nil, errStopped
	}
}

var errStopped = errors.New("it has been stopped")

// Services describes, by name, the services that have been asked for.
func (d *Discovery) Services() (all []Status) {
	for _, w := range *d.watched.Load() {
		if s := w.current.Load(); s != nil {
			all = append(all, *s)
		}
	}
	slices.SortFunc(all, func(a, b Status) int { return cmp.Compare(a.Service, b.Service) })
	return all
}
