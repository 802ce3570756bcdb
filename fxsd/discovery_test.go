package fxsd_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"
	"golang.org/x/net/dns/dnsmessage"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxsd"
	"github.com/fxkit/fxkit/fxsd/sdtest"
	"github.com/fxkit/fxkit/fxtest"
)

// scripted gives what it is sent.
type scripted chan fxsd.Status

func (s scripted) Watch(ctx context.Context, _ string, update func([]fxsd.Instance, error)) {
	for {
		select {
		case next := <-s:
			update(next.Instances, next.Err)
		case <-ctx.Done():
			return
		}
	}
}

func TestNoInstancesIsNotAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		provider, a, b := make(scripted), fxsd.Instance{Host: "a"}, fxsd.Instance{Host: "b"}
		d := fxsd.New(provider, fxsd.Static{"other": {a}})
		after := func(next fxsd.Status) ([]fxsd.Instance, error) {
			provider <- next
			synctest.Wait()
			return d.Resolve(t.Context(), "orders")
		}
		assert.Empty(t, d.Services(), "nothing is watched before it is asked for")
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := d.Resolve(ctx, "orders")
		require.ErrorIs(t, err, context.DeadlineExceeded)

		down := fxsd.Status{Err: errors.New("no route")}
		_, err = after(down)
		require.ErrorIs(t, err, fxsd.ErrUnavailable)
		first, err := after(fxsd.Status{Instances: []fxsd.Instance{b, a, b}})
		require.NoError(t, err)
		assert.Equal(t, []fxsd.Instance{a, b}, first)
		kept, err := after(down)
		require.NoError(t, err)
		assert.Same(t, &first[0], &kept[0])
		assert.Equal(t, down.Err, d.Services()[0].Err)
		_, err = after(fxsd.Status{})
		assert.EqualError(t, err, "orders: it has no healthy instances")
		require.NoError(t, d.Stop(t.Context()))
	})
}

func compose(conf *fxconf.Config) fx.Option {
	return fx.Options(fxsd.Module(), fxregistry.Module(conf, fxsd.Definitions(), fxregistry.Define("Own", func() fxsd.Static { return fxsd.Static{"a": {{Host: "own"}}} }, fxsd.AsProvider())))
}

func TestWhichProvidersAnApplicationHas(t *testing.T) {
	const records = `sd-records = [{name = a, location {host = h, port = 1, ssl = true, root = /r}, metadata.tags = [t]}]` + "\n"
	for config, want := range map[string]string{
		"": "https://h:1/r[t] ", "modules = [sd-provider/static]": "https://h:1/r[t] ", `"registry:x".p.main = Own`: "http://own:0[] ",
		`"registry:system" {
			service-discovery { main = com.cloudentity.tools.vertx.sd.SdVerticle, verticleConfig.scan-period = 3000 }
			fixed-sd-provider { main = com.cloudentity.tools.vertx.sd.provider.FixedSdProvider, dependsOn = [service-discovery] }
			own.main = Own
		}, fixed-sd-provider.records = ${sd-records}`: "https://h:1/r[t] http://own:0[] ",
	} {
		var d *fxsd.Discovery
		fxtest.Start(t, compose, fxtest.Resources(fxsd.Resources()), fxtest.Text(records+config), fxtest.Populate(&d), fxtest.CheckLeaks())
		instances, err := d.Resolve(t.Context(), "a")
		require.NoError(t, err)
		got := ""
		for _, i := range instances {
			got += fmt.Sprintf("%s%v ", i.URL(), i.Tags)
		}
		assert.Equal(t, want, got)
	}
}

func TestTheStaticProviderFollowsReloads(t *testing.T) {
	var (
		store    fxconf.Memory
		provider fxsd.Provider
	)
	require.NoError(t, store.Set(struct{}{}))
	fxtest.Start(t, compose, fxtest.Text(`"registry:x".p.main = fxkit.StaticDiscovery`), fxtest.Config(fxconf.AddStore(&store)), fxtest.Populate(&provider))
	sdtest.Run(t, sdtest.Fixture{Provider: provider, Set: func(service string, instances []fxsd.Instance) {
		records := []any{}
		for _, i := range instances {
			records = append(records, map[string]any{"name": service, "location": fxsd.Location{Host: i.Host, Port: i.Port}})
		}
		require.NoError(t, store.Set(map[string]any{"p": map[string]any{"records": records}}))
	}})
}

// answer is a DNS server's. Each service also has a record of a worse priority.
func answer(query dnsmessage.Message, zone *sync.Map) dnsmessage.Message {
	q, reply := query.Questions[0], dnsmessage.Message{Header: dnsmessage.Header{ID: query.ID, Response: true, Authoritative: true}, Questions: query.Questions}
	add := func(body dnsmessage.ResourceBody) {
		reply.Answers = append(reply.Answers, dnsmessage.Resource{Header: dnsmessage.ResourceHeader{Name: q.Name, Class: q.Class}, Body: body})
	}
	instances, _ := zone.LoadOrStore(q.Name.String(), []fxsd.Instance(nil))
	switch _, broken := zone.Load("broken"); {
	case broken:
		reply.RCode = dnsmessage.RCodeServerFailure
	case q.Type == dnsmessage.TypeA:
		add(&dnsmessage.AResource{A: [4]byte{127, 0, 0, 1}})
	case q.Type == dnsmessage.TypeSRV && len(instances.([]fxsd.Instance)) == 0:
		reply.RCode = dnsmessage.RCodeNameError
	case q.Type == dnsmessage.TypeSRV:
		add(&dnsmessage.SRVResource{Priority: 2, Port: 9, Target: dnsmessage.MustNewName("spare.test.")})
		for _, i := range instances.([]fxsd.Instance) {
			add(&dnsmessage.SRVResource{Priority: 1, Port: i.Port, Target: dnsmessage.MustNewName("node.test.")})
		}
	}
	return reply
}

func TestTheDNSProvider(t *testing.T) {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(t, err)
	defer func() { _ = conn.Close() }()
	var zone sync.Map
	go func() {
		for packet := make([]byte, 1500); ; {
			n, from, err := conn.ReadFrom(packet)
			var query dnsmessage.Message
			if err != nil || query.Unpack(packet[:n]) != nil {
				return
			}
			reply := answer(query, &zone)
			data, _ := reply.Pack()
			_, _ = conn.WriteTo(data, from)
		}
	}()
	var provider fxsd.DNS
	fxtest.New(t, compose, fxtest.Resources(fxsd.Resources()), fxtest.Config(fxconf.Modules("sd-provider/dns")), fxtest.Populate(&provider),
		fxtest.Env("SD_DNS_DOMAIN", "test"), fxtest.Env("SD_DNS_SERVER", conn.LocalAddr().String()), fxtest.Env("SD_DNS_REFRESH", "10ms"))
	sdtest.Run(t, sdtest.Fixture{
		Provider: provider,
		Set:      func(service string, instances []fxsd.Instance) { zone.Store("_"+service+"._tcp.test.", instances) },
		Break:    func() { zone.Store("broken", nil) },
		Mend:     func() { zone.Delete("broken") },
	})
}

func TestOneInstanceFromTwoProvidersHasTheTagsOfBoth(t *testing.T) {
	d := fxsd.New(fxsd.Static{"s": {{Host: "h", Tags: []string{"a"}}}}, fxsd.Static{"s": {{Host: "h", Tags: []string{"b"}}}})
	defer func() { _ = d.Stop(t.Context()) }()
	got, err := d.Resolve(t.Context(), "s")
	require.NoError(t, err)
	assert.Equal(t, []fxsd.Instance{{Host: "h", Tags: []string{"a", "b"}}}, got)
}
