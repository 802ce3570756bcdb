package fxclient_test

import (
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxclient"
	"github.com/fxkit/fxkit/fxsd"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/certtest"
	"github.com/fxkit/fxkit/internal/testkit/faulttest"
)

func instanceAt(address string, secure bool) fxsd.Instance {
	return fxsd.Instance{Host: "127.0.0.1", Port: netip.MustParseAddrPort(address).Port(), TLS: secure}
}

// serveTLS answers with the Host header, and the name of the client's certificate.
func serveTLS(t *testing.T, config *tls.Config) string {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		text := r.Host
		for _, cert := range r.TLS.PeerCertificates {
			text = cert.Subject.CommonName
		}
		_, _ = fmt.Fprintf(w, "%q", text)
	}))
	server.TLS, server.EnableHTTP2, server.Config.ErrorLog = config, true, log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func trusting(cert certtest.Cert) *http.Transport {
	return &http.Transport{TLSClientConfig: &tls.Config{RootCAs: cert.Pool}, ForceAttemptHTTP2: true}
}

func TestARetryReusesItsConnection(t *testing.T) {
	from := map[string]bool{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		from[r.RemoteAddr] = true
		http.Error(w, strings.Repeat("busy", 2000), http.StatusServiceUnavailable)
	}))
	defer server.Close()
	res, err := clientOf(t, fxclient.Config{Retries: 3, FailureCodes: []int{503}}, &http.Transport{}, instanceAt(server.Listener.Addr().String(), false)).Get("/")
	require.NoError(t, err)
	require.NoError(t, res.Body.Close())
	server.Close()
	assert.Len(t, from, 1)
}

func TestAPostIsRetriedAfterAnyFailedHandshake(t *testing.T) {
	cert := certtest.New(t, "stock")
	good, demanding := serveTLS(t, cert.Server()), cert.Server()
	demanding.ClientAuth = tls.RequireAnyClientCert
	demanding.MaxVersion = tls.VersionTLS12 // in 1.3 its refusal may be overtaken by a reset, after which nothing is certain
	bad := map[string]string{"it wants a certificate": serveTLS(t, demanding)}
	for _, fault := range []faulttest.Fault{faulttest.Reset, faulttest.Stall} {
		proxy := faulttest.Start(t, good)
		proxy.Set(fault)
		bad[string(fault)] = proxy.Addr()
	}
	for name, address := range bad {
		backup := instanceAt(good, true)
		backup.Priority = 1
		client := clientOf(t, fxclient.Config{Retries: 3, Timeout: time.Second}, trusting(cert), instanceAt(address, true), backup)
		got, err := fxclient.Do[string](t.Context(), client, http.MethodPost, "/", "tea")
		assert.NoError(t, err, name)
		assert.Equal(t, good, got)
	}
}

func TestWhichNameIsVerified(t *testing.T) {
	named, numbered := certtest.New(t, "stock", "stock.test"), certtest.New(t, "stock")
	for _, c := range []struct {
		cert                   certtest.Cert
		discovered, configured string
		valid                  bool
	}{
		{named, "stock.test", "", true}, {named, "other.test", "stock.test", true}, {numbered, "stock.test", "", true},
		{named, "", "", false}, {named, "other.test", "", false}, {numbered, "", "stock.test", false},
	} {
		instance := instanceAt(serveTLS(t, c.cert.Server()), true)
		instance.ServerName = c.discovered
		client := clientOf(t, fxclient.Config{ServerName: c.configured, HostHeader: "shop.example"}, trusting(c.cert), instance)
		got, err := fxclient.Do[string](t.Context(), client, http.MethodPost, "/", "tea")
		if assert.Equal(t, c.valid, err == nil, "%q and %q: %v", c.discovered, c.configured, err) && c.valid {
			assert.Equal(t, "shop.example", got)
		}
	}
}

func configured(t *testing.T, address, config string) *http.Client {
	var in clients
	host, port, _ := net.SplitHostPort(address)
	fxtest.Start(t, compose, fxtest.Populate(&in), fxtest.Text(fmt.Sprintf(`stock { serviceLocation {host = %q, port = %s}, %s }`, host, port, config)))
	return in.Stock
}

func TestARenewedClientCertificateIsUsed(t *testing.T) {
	own, dir := certtest.New(t, "stock"), t.TempDir()
	config := own.Server()
	config.ClientAuth = tls.RequireAnyClientCert
	write := func(name, text string) {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	first, second := certtest.New(t, "first"), certtest.New(t, "second")
	write("cert", first.CertPEM)
	write("key", first.KeyPEM)
	client := configured(t, serveTLS(t, config), fmt.Sprintf(`serviceLocation.ssl = true
		http { keepAlive = false, pemTrustOptions.certValues = [%q], pemKeyCertOptions { certPath = "%s/cert", keyPath = "%[2]s/key" } }`, own.CertPEM, dir))
	for _, step := range [][3]string{{"cert", second.CertPEM, "first"}, {"key", second.KeyPEM, "second"}} {
		write(step[0], step[1])
		got, err := fxclient.Get[string](t.Context(), client, "/")
		require.NoError(t, err)
		assert.Equal(t, step[2], got)
	}
}

func TestAProxy(t *testing.T) {
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = fmt.Fprintf(w, `"%s %s"`, r.RequestURI, r.Header.Get("Proxy-Authorization"))
	}))
	defer proxy.Close()
	got, err := fxclient.Get[string](t.Context(), configured(t, "stock.invalid:80", `http.proxy = "http://a:b@`+proxy.Listener.Addr().String()+`"`), "/tea")
	require.NoError(t, err)
	assert.Equal(t, "http://stock.invalid:80/tea Basic YTpi", got)
	_, err = fxtest.TryNew(t, compose, fxtest.Text(`stock.http.proxy = "proxy:3128"`))
	assert.ErrorContains(t, err, "write a URL such as")
}

func TestALostHTTP2ConnectionIsOneFailure(t *testing.T) {
	const streams = 8
	cert := certtest.New(t, "stock")
	var held atomic.Int64
	server := httptest.NewUnstartedServer(nil)
	server.Config.Handler = http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/hold" {
			return
		}
		if held.Add(1) == streams {
			go server.CloseClientConnections()
		}
		<-r.Context().Done()
	})
	server.TLS, server.EnableHTTP2 = cert.Server(), true
	server.StartTLS()
	defer server.Close()
	client := clientOf(t, fxclient.Config{CircuitBreaker: &fxclient.Breaker{}}, trusting(cert), instanceAt(server.Listener.Addr().String(), true))
	get := func(path string) error {
		res, err := client.Get(path)
		if err == nil {
			err = res.Body.Close()
		}
		return err
	}
	require.NoError(t, get("/"))
	var all sync.WaitGroup
	for range streams {
		all.Go(func() { assert.Error(t, get("/hold")) })
	}
	all.Wait()
	assert.Equal(t, "closed", breakerOf(client))
}

func TestAnInstancesCertificateMayChangeBetweenItsAddressAndItsName(t *testing.T) {
	named, numbered := certtest.New(t, "stock", "stock.test"), certtest.New(t, "stock")
	var current atomic.Pointer[tls.Config]
	instance := instanceAt(serveTLS(t, &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return current.Load(), nil }}), true)
	instance.ServerName = "stock.test"
	trusted := named.Pool.Clone()
	trusted.AppendCertsFromPEM([]byte(numbered.CertPEM))
	client := clientOf(t, fxclient.Config{}, &http.Transport{TLSClientConfig: &tls.Config{RootCAs: trusted}, DisableKeepAlives: true}, instance)
	for _, cert := range []certtest.Cert{numbered, named, numbered} {
		current.Store(cert.Server())
		res, err := client.Post("/", "text/plain", io.MultiReader(strings.NewReader("a body that cannot be made again")))
		require.NoError(t, err)
		require.NoError(t, res.Body.Close())
	}
}

func TestABackupTakesOverFromAPrimaryWhoseHandshakeFails(t *testing.T) {
	cert := certtest.New(t, "stock")
	address := serveTLS(t, cert.Server())
	primary, backup := faulttest.Start(t, address), instanceAt(address, true)
	primary.Set(faulttest.Reset)
	backup.Priority = 1
	client := clientOf(t, fxclient.Config{}, trusting(cert), instanceAt(primary.Addr(), true), backup)
	_, err := fxclient.Get[string](t.Context(), client, "/")
	require.Error(t, err)
	_, err = fxclient.Get[string](t.Context(), client, "/")
	assert.NoError(t, err)
}

func TestAHostHeaderIsNotGivenToAProxyAsTheAddress(t *testing.T) {
	base := &http.Transport{Proxy: http.ProxyURL(&url.URL{Scheme: "http", Host: "127.0.0.1:1"})}
	_, err := fxclient.Get[string](t.Context(), clientOf(t, fxclient.Config{HostHeader: "shop.test"}, base, hosts("a")...), "/")
	assert.ErrorContains(t, err, "not to the instance")
}

func TestQuickFailuresAmongSlowSuccessesAreNoStreak(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var sent atomic.Int64
		base := roundTripper(func(req *http.Request) (*http.Response, error) {
			if sent.Add(1)%100 == 0 {
				return status(req, http.StatusServiceUnavailable)
			}
			time.Sleep(time.Second)
			return status(req, http.StatusOK)
		})
		client := clientOf(t, fxclient.Config{FailureCodes: []int{503}, CircuitBreaker: &fxclient.Breaker{}}, base, hosts("a")...)
		var all sync.WaitGroup
		for range 3000 {
			all.Go(func() {
				if res, err := client.Get("/"); assert.NoError(t, err) {
					assert.NoError(t, res.Body.Close())
				}
			})
			time.Sleep(time.Millisecond)
		}
		all.Wait()
	})
}
