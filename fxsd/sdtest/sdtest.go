// Package sdtest checks an implementation of fxsd.Provider.
package sdtest

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fxkit/fxkit/fxsd"
)

// Fixture is a provider, with control over what it knows.
type Fixture struct {
	Provider fxsd.Provider
	// Set replaces a service's healthy instances. They are all on 127.0.0.1.
	Set func(service string, instances []fxsd.Instance)
	// Break and Mend cut the provider off from its source, and undo that. They may be nil.
	Break, Mend func()
}

const timeout = time.Minute

// Run checks the obligations of fxsd.Provider.
func Run(t *testing.T, f Fixture) {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var (
		latest   sync.Map
		watchers sync.WaitGroup
	)
	set := func(service string, ports ...uint16) {
		var instances []fxsd.Instance
		for _, port := range ports {
			instances = append(instances, fxsd.Instance{Host: "127.0.0.1", Port: port})
		}
		f.Set(service, instances)
	}
	expect := func(what, service, want string) {
		t.Helper()
		for began := time.Now(); ; time.Sleep(5 * time.Millisecond) {
			if got, _ := latest.Load(service); got == want {
				return
			} else if time.Since(began) > timeout {
				t.Fatalf("%s: the last update for %s is %q, want %q", what, service, got, want)
			}
		}
	}
	set("orders", 1001)
	for _, service := range []string{"orders", "order"} {
		watchers.Go(func() {
			f.Provider.Watch(ctx, service, func(instances []fxsd.Instance, err error) { latest.Store(service, describe(instances, err)) })
			if ctx.Err() == nil {
				t.Errorf("Watch must not return before its context ends")
			}
		})
	}
	expect("at first", "orders", "1001")
	expect("a name that it does not know has no instances", "order", "")
	set("orders", 1002, 1003)
	expect("after a change", "orders", "1002 1003")
	set("orders")
	expect("after the last has gone", "orders", "")
	if f.Break != nil {
		f.Break()
		expect("an outage is an error, not an empty list", "orders", "an error")
		f.Mend()
	}
	set("order", 1004)
	expect("a service may appear later", "order", "1004")

	cancel()
	ended := make(chan struct{})
	go func() {
		watchers.Wait()
		close(ended)
	}()
	select {
	case <-ended:
	case <-time.After(timeout):
		t.Error("Watch must return when its context ends")
	}
}

func describe(instances []fxsd.Instance, err error) string {
	if err != nil {
		return "an error"
	}
	var ports []string
	for _, i := range instances {
		if i.Priority == 0 { // a fixture may have backups of its own
			ports = append(ports, fmt.Sprint(i.Port))
		}
	}
	slices.Sort(ports)
	return strings.Join(ports, " ")
}
