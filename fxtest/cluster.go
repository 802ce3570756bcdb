package fxtest

import (
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/internal/leaf/clusterapi"
)

// Cluster lets the applications of a test be members of one cluster, without Consul.
type Cluster struct{ memory *clusterapi.Memory }

// NewCluster returns one without members.
func NewCluster() *Cluster { return &Cluster{clusterapi.NewMemory()} }

// Member makes an application the member with that id.
func (c *Cluster) Member(id string) Option {
	return With(fx.Supply(&clusterapi.TestMember{Backend: c.memory.For(id), Member: id}))
}

// Cut takes a member away without a hand-over, as a broken network does. Its application goes on.
func (c *Cluster) Cut(id string) { c.memory.Cut(id, true) }

// Mend lets a member join again, which it tries every second.
func (c *Cluster) Mend(id string) { c.memory.Cut(id, false) }
