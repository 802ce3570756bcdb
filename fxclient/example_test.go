package fxclient_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"net/netip"

	"github.com/fxkit/fxkit/fxclient"
	"github.com/fxkit/fxkit/fxsd"
)

func ExampleNew() {
	var instances []fxsd.Instance
	for _, status := range []int{http.StatusServiceUnavailable, http.StatusOK} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(status)
			_, _ = fmt.Fprint(w, 12)
		}))
		defer server.Close()
		instances = append(instances, fxsd.Instance{Host: "127.0.0.1", Port: netip.MustParseAddrPort(server.Listener.Addr().String()).Port()})
	}
	ctx, discovery := context.Background(), fxsd.New(fxsd.Static{"inventory": instances})
	defer func() { _ = discovery.Stop(ctx) }()

	transport, err := fxclient.New(fxclient.Config{ServiceName: "inventory", Retries: 1, FailureCodes: []int{503}}, discovery, nil)
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(fxclient.Get[int](ctx, &http.Client{Transport: transport}, "/stock/tea"))
	// Output: 12 <nil>
}
