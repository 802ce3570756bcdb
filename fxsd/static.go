package fxsd

import (
	"context"

	"github.com/fxkit/fxkit/fxconf"
)

// Static is a [Provider] of instances that never change, by service.
type Static map[string][]Instance

// Watch implements [Provider].
func (s Static) Watch(ctx context.Context, service string, update func([]Instance, error)) {
	update(s[service], nil)
	<-ctx.Done()
}

// Location is an [Instance] as configuration writes it.
type Location struct {
	Host string `json:"host" validate:"required"`
	Port uint16 `json:"port" validate:"required"`
	TLS  bool   `json:"ssl"`
	Root string `json:"root"`
}

// Instance returns the location with tags. It exists for fxkit's own clients.
func (l Location) Instance(tags ...string) Instance {
	return Instance{Host: l.Host, Port: l.Port, TLS: l.TLS, Root: l.Root, Tags: tags}
}

type record struct {
	Name     string   `json:"name" validate:"required"`
	Type     string   `json:"type"`
	Location Location `json:"location"`
	// Metadata may hold anything beside its "tags".
	Metadata fxconf.Value `json:"metadata"`

	tags []string
}

func (r *record) Validate() error { return r.Metadata.Key("tags").Decode(&r.tags) }

// configured is the static provider of a section, which follows reloads.
type configured[T any] struct {
	live    *fxconf.Live[T]
	records func(T) []record
}

func (c configured[T]) Watch(ctx context.Context, service string, update func([]Instance, error)) {
	changed := make(chan struct{}, 1)
	defer c.live.OnChange(func(_, _ T) {
		select {
		case changed <- struct{}{}:
		default:
		}
	})()
	for {
		var instances []Instance
		for _, r := range c.records(c.live.Get()) {
			if r.Name == service {
				instances = append(instances, r.Location.Instance(r.tags...))
			}
		}
		select {
		case <-ctx.Done():
			return
		default:
			update(instances, nil)
		}
		select {
		case <-ctx.Done():
		case <-changed:
		}
	}
}
