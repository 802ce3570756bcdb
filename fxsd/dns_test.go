package fxsd_test

import (
	"context"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	dns "golang.org/x/net/dns/dnsmessage"

	"github.com/fxkit/fxkit/fxsd"
)

// serveDNS answers with the records of a name. It says that a name without any does not exist, and fails for those in broken.
func serveDNS(t *testing.T, zone map[string][]dns.ResourceBody, broken *atomic.Value) (address string) {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	go func() {
		for packet := make([]byte, 1500); ; {
			n, from, err := conn.ReadFrom(packet)
			var m dns.Message
			if err != nil || m.Unpack(packet[:n]) != nil {
				return
			}
			q := m.Questions[0]
			m.Response, m.Authoritative, m.Additionals = true, true, nil
			for _, body := range zone[q.Name.String()] {
				if typeOf(body) == q.Type {
					m.Answers = append(m.Answers, dns.Resource{Header: dns.ResourceHeader{Name: q.Name, Class: q.Class}, Body: body})
				}
			}
			if zone[q.Name.String()] == nil {
				m.RCode = dns.RCodeNameError
			} else if broken.Load() == q.Name.String() {
				m.RCode, m.Answers = dns.RCodeServerFailure, nil
			}
			data, _ := m.Pack()
			_, _ = conn.WriteTo(data, from)
		}
	}()
	return conn.LocalAddr().String()
}

func typeOf(body dns.ResourceBody) dns.Type {
	switch body.(type) {
	case *dns.AResource:
		return dns.TypeA
	case *dns.AAAAResource:
		return dns.TypeAAAA
	}
	return dns.TypeSRV
}

func srv(priority, weight uint16, target string) dns.ResourceBody {
	return &dns.SRVResource{Priority: priority, Weight: weight, Port: 443, Target: dns.MustNewName(target)}
}

func host(last byte) []dns.ResourceBody {
	return []dns.ResourceBody{&dns.AResource{A: [4]byte{127, 0, 0, last}}}
}

func TestSRVTargetsStandOrFallAlone(t *testing.T) {
	var broken atomic.Value
	provider := fxsd.DNS{Domain: "test", TLS: true, Refresh: time.Millisecond, Server: serveDNS(t, map[string][]dns.ResourceBody{
		"_stock._tcp.test.":  {srv(10, 3, "a.test."), srv(10, 1, "b.test."), srv(10, 1, "gone.test."), srv(20, 1, "spare.test.")},
		"_orders._tcp.test.": {srv(10, 1, "gone.test."), srv(20, 1, "spare.test.")},
		"a.test.":            host(1), "b.test.": host(2), "spare.test.": host(3),
	}, &broken)}
	d := fxsd.New(provider)
	defer func() { _ = d.Stop(t.Context()) }()
	want := []fxsd.Instance{
		{Host: "127.0.0.1", Port: 443, TLS: true, ServerName: "a.test", Weight: 3},
		{Host: "127.0.0.2", Port: 443, TLS: true, ServerName: "b.test", Weight: 1},
		{Host: "127.0.0.3", Port: 443, TLS: true, ServerName: "spare.test", Weight: 1, Priority: 10},
	}
	all, err := d.ResolveWithBackups(t.Context(), "stock")
	require.NoError(t, err)
	assert.Equal(t, want, all)
	best, _ := d.Resolve(t.Context(), "stock")
	assert.Equal(t, want[:2], best)
	backup, _ := d.Resolve(t.Context(), "orders")
	assert.Equal(t, []fxsd.Instance{{Host: "127.0.0.3", Port: 443, TLS: true, ServerName: "spare.test"}}, backup)

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	lookups := 0
	provider.Watch(ctx, "stock", func(instances []fxsd.Instance, err error) {
		assert.NoError(t, err)
		assert.ElementsMatch(t, want, instances, "a target keeps its addresses while its lookup fails")
		broken.Store("a.test.")
		lookups++
		if lookups == 3 {
			cancel()
		}
	})
}

func TestAHeadlessService(t *testing.T) {
	d := fxsd.New(fxsd.DNS{Domain: "svc.test", Port: 8443, TLS: true, Server: serveDNS(t, map[string][]dns.ResourceBody{
		"stock.svc.test.": append(host(1), &dns.AAAAResource{AAAA: [16]byte{15: 1}}),
	}, new(atomic.Value))})
	defer func() { _ = d.Stop(t.Context()) }()
	got, err := d.Resolve(t.Context(), "stock")
	require.NoError(t, err)
	assert.Equal(t, []fxsd.Instance{
		{Host: "127.0.0.1", Port: 8443, TLS: true, ServerName: "stock.svc.test"}, {Host: "::1", Port: 8443, TLS: true, ServerName: "stock.svc.test"},
	}, got)
	_, err = d.Resolve(t.Context(), "none")
	assert.ErrorIs(t, err, fxsd.ErrNoInstances)
}
