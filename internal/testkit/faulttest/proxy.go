// Package faulttest puts a TCP proxy that misbehaves before a server.
package faulttest

import (
	"net"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Fault is a way for a network to fail.
type Fault string

// The faults.
const (
	None Fault = ""
	// Refuse ends the connections, and resets new ones as they come, before a byte has passed.
	// The port stays taken, or another test might get it.
	Refuse Fault = "refuse"
	// Reset resets each connection when it next carries something.
	Reset Fault = "reset"
	// Stall stops reading. What was sent arrives when the fault is over.
	Stall Fault = "stall"
	// Drop swallows all, as a NAT that has forgotten a connection does. Those connections never work again.
	Drop Fault = "drop"
	// Delay holds each piece of data for [Latency].
	Delay Fault = "delay"
)

// Faults lists all but None.
func Faults() []Fault { return []Fault{Refuse, Reset, Stall, Drop, Delay} }

// Latency is that of [Delay], in each direction.
const Latency = 50 * time.Millisecond

// Proxy listens on loopback until the test ends.
type Proxy struct {
	listener net.Listener
	running  sync.WaitGroup

	mu      sync.Mutex
	changed *sync.Cond
	target  string
	fault   Fault
	links   map[*link]bool
}

// link is one connection through the proxy.
type link struct {
	client, server net.Conn
	dropped        bool
}

// Start starts a proxy for the server at a host and port.
func Start(t testing.TB, target string) *Proxy {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	p := &Proxy{listener: listener, target: target, links: map[*link]bool{}}
	p.changed = sync.NewCond(&p.mu)
	p.running.Go(p.accept)
	t.Cleanup(func() {
		_ = listener.Close()
		p.Set(Refuse)
		p.running.Wait()
	})
	return p
}

// Addr returns the host and the port.
func (p *Proxy) Addr() string { return p.listener.Addr().String() }

// Port returns the port.
func (p *Proxy) Port() int { return p.listener.Addr().(*net.TCPAddr).Port }

// Open returns the number of connections that their clients have not closed.
func (p *Proxy) Open() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.links)
}

// Retarget sends new connections to another server, as a name does after a failover.
func (p *Proxy) Retarget(target string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.target = target
}

// Set begins a fault, or with None ends it.
func (p *Proxy) Set(fault Fault) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.fault = fault
	for l := range p.links {
		l.dropped = l.dropped || fault == Drop
		if fault == Refuse {
			l.reset()
		}
	}
	p.changed.Broadcast()
}

func (l *link) reset() {
	_ = l.client.(*net.TCPConn).SetLinger(0) // it may be closed already
	_ = l.client.Close()
	_ = l.server.Close()
}

func (p *Proxy) accept() {
	for {
		client, err := p.listener.Accept()
		if err != nil {
			return
		}
		p.running.Go(func() { p.serve(client) })
	}
}

func (p *Proxy) serve(client net.Conn) {
	p.mu.Lock()
	server, err := net.Dial("tcp", p.target)
	if err != nil {
		p.mu.Unlock()
		_ = client.Close()
		return
	}
	l := &link{client: client, server: server, dropped: p.fault == Drop}
	p.links[l] = true
	if p.fault == Refuse {
		l.reset()
	}
	p.mu.Unlock()

	p.running.Go(func() {
		if !p.carry(l, server, client) {
			_ = client.Close()
		}
	})
	p.carry(l, client, server)
	_ = client.Close()
	_ = server.Close()
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.links, l)
}

// carry copies until from ends. It reports whether the link is dropped, so that the other side must not hear of that.
func (p *Proxy) carry(l *link, from, to net.Conn) (dropped bool) {
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		fault, dropped := p.await(l)
		switch {
		case err != nil:
			return dropped
		case dropped:
			continue
		case fault == Reset:
			l.reset()
		case fault == Delay:
			time.Sleep(Latency)
		}
		_, _ = to.Write(buffer[:n]) // the other direction finds a connection that has ended
	}
}

func (p *Proxy) await(l *link) (_ Fault, dropped bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.fault == Stall {
		p.changed.Wait()
	}
	return p.fault, l.dropped
}
