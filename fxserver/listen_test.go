package fxserver_test

import (
	"context"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"software.sslmate.com/src/go-pkcs12"

	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/certtest"
)

func start(t *testing.T, config string, all ...fxserver.Part) site {
	t.Helper()
	s := build(t, config, all...)
	s.Start()
	return s
}

// fetch returns a response's protocol and body, or the error.
func fetch(transport *http.Transport, url string) string {
	defer transport.CloseIdleConnections()
	res, err := (&http.Client{Transport: transport}).Get(url)
	if err != nil {
		return err.Error()
	}
	defer func() { _ = res.Body.Close() }()
	body, _ := io.ReadAll(res.Body)
	return res.Proto + " " + string(body)
}

func trusting(server certtest.Cert, own ...tls.Certificate) *http.Transport {
	return &http.Transport{ForceAttemptHTTP2: true, TLSClientConfig: &tls.Config{RootCAs: server.Pool, Certificates: own}}
}

func TestTLSFromPEMFilesThatAreRenewed(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	write := func(name, text string) {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	old, renewed := certtest.New(t, "old"), certtest.New(t, "new")
	write("cert", old.CertPEM)
	write("key", old.KeyPEM)
	s := start(t, fmt.Sprintf(`apiServer.http { ssl = true, pemKeyCertOptions { certPath = %q, keyPath = %q } }`, dir+"/cert", dir+"/key"), route{Path: "/", Handler: say("hi")})

	write("cert", renewed.CertPEM) // without its key
	require.Eventually(t, func() bool {
		return assert.Equal(t, "HTTP/2.0 hi", fetch(trusting(old), s.URL())) && len(s.Logged("cannot renew")) == 1
	}, time.Minute, 50*time.Millisecond)
	write("key", renewed.KeyPEM)
	require.Eventually(t, func() bool { return fetch(trusting(renewed), s.URL()) == "HTTP/2.0 hi" }, time.Minute, 50*time.Millisecond)
}

func TestTLSFromPKCS12WithClientCertificates(t *testing.T) {
	server, client := certtest.New(t, "server"), certtest.New(t, "client")
	store, err := pkcs12.Modern.Encode(server.PrivateKey, server.Leaf, nil, "hunter2")
	require.NoError(t, err)
	config := fmt.Sprintf(`apiServer.http { ssl = true, http2 = false, clientAuth = REQUIRED, pemTrustOptions.certValues = [%q]
		pfxKeyCertOptions { value = %q, password = hunter2 } }`, client.CertPEM, base64.StdEncoding.EncodeToString(store))
	s := start(t, config, route{Path: "/", Handler: func(c *gin.Context) { say(c.Request.TLS.PeerCertificates[0].Subject.CommonName)(c) }})
	assert.Equal(t, "HTTP/1.1 client", fetch(trusting(server, client.Certificate), s.URL()))
	assert.NotContains(t, fetch(trusting(server), s.URL()), "HTTP/1.1")
	assert.NotContains(t, fetch(trusting(server, certtest.New(t, "client").Certificate), s.URL()), "HTTP/1.1")

	assert.ErrorContains(t, build(t, strings.Replace(config, "hunter2", "wrong", 1)).TryStart(), "apiServer.http.pfxKeyCertOptions: pkcs12: decryption password incorrect")
}

func TestOptionsThatCannotWork(t *testing.T) {
	for options, want := range map[string]string{
		"ssl = true":            "ssl needs a certificate",
		"clientAuth = REQUIRED": "clientAuth needs ssl",
		"port = 70000":          "apiServer.http.port",
		"prot = 1":              `did you mean "port"?`,
		"crlPaths = [x]":        "revocation lists are not checked",
		"trustedProxies = [x]":  "trustedProxies[0]",
	} {
		_, err := fxtest.TryNew(t, compose(), fxtest.Text("apiServer.http {"+options+"}"))
		assert.ErrorContains(t, err, want)
	}
	assert.Len(t, build(t, "apiServer.http { tcpNoDelay = true, acceptBacklog = 1 }").Logged("have no meaning here"), 1)
}

func TestCompressionAndCleartextHTTP2(t *testing.T) {
	long := strings.Repeat("text ", 1000)
	s := start(t, "apiServer.http { compressionSupported = true, h2c = true }", route{Path: "/", Handler: say(long)})
	res := s.Send(http.MethodGet, "/", "")
	assert.True(t, res.Uncompressed)
	assert.Equal(t, long, res.Text)

	h2c := &http.Transport{Protocols: new(http.Protocols)}
	h2c.Protocols.SetUnencryptedHTTP2(true)
	assert.Equal(t, "HTTP/2.0 "+long, fetch(h2c, s.URL()))
}

// raw writes to a new connection, and reads until the server closes it.
func (s site) raw(t *testing.T, text string) string {
	conn, err := net.Dial("tcp", s.Server("").Addr().String())
	require.NoError(t, err)
	defer func() { _ = conn.Close() }()
	require.NoError(t, conn.SetDeadline(time.Now().Add(8*time.Second))) // below every default limit
	_, err = io.WriteString(conn, text)
	require.NoError(t, err)
	answer, err := io.ReadAll(conn)
	require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
	return string(answer)
}

func TestSlowAndHugeRequestsAreCutOff(t *testing.T) {
	t.Parallel()
	read := route{Path: "/", Handler: fxserver.Handle(func(c *gin.Context) error { _, err := fxserver.Body(c); return err })}
	assert.NotContains(t, start(t, "apiServer.http.headerTimeout = 20ms", read).raw(t, "GET / HTTP/1.1\r\n"), "200")
	s := start(t, "apiServer.http { bodyTimeout = 20ms, idleTimeout = 20ms }", read)
	assert.Contains(t, s.raw(t, "GET / HTTP/1.1\r\nHost: x\r\n\r\n"), "200 OK")
	assert.Contains(t, s.raw(t, "POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 5\r\n\r\nab"), "408")
	assert.Contains(t, s.raw(t, "GET / HTTP/1.1\r\nHost: x\r\nBig: "+strings.Repeat("x", 70<<10)+"\r\n\r\n"), "431")
}

func TestTheBodyTimeoutDoesNotLimitTheHandler(t *testing.T) {
	t.Parallel()
	s := start(t, "apiServer.http.bodyTimeout = 100ms", route{Path: "/", Handler: func(c *gin.Context) {
		_, _ = fxserver.Body(c)
		select {
		case <-c.Request.Context().Done():
		case <-time.After(300 * time.Millisecond): // a socket's deadline knows no fake time
			say("done")(c)
		}
	}})
	assert.Contains(t, s.raw(t, "POST / HTTP/1.1\r\nHost: x\r\nConnection: close\r\nContent-Length: 2\r\n\r\nab"), "done")
}

func TestOnlyConfiguredProxiesAreTrusted(t *testing.T) {
	for config, want := range map[string]string{"": "192.0.2.1", `apiServer.http.trustedProxies = ["192.0.2.0/24"]`: "198.51.100.7"} {
		s := build(t, config, route{Path: "/", Handler: func(c *gin.Context) { say(c.ClientIP())(c) }})
		assert.Equal(t, want, s.ask("GET /", "X-Forwarded-For", "198.51.100.7"))
	}
}

// held is a route whose requests wait to be released, or to be cut off.
func held() (r route, arrived, release chan struct{}) {
	arrived, release = make(chan struct{}), make(chan struct{})
	return route{Path: "/held", Handler: func(c *gin.Context) {
		arrived <- struct{}{}
		select {
		case <-release:
			say("finished")(c)
		case <-c.Request.Context().Done():
		}
	}}, arrived, release
}

func TestStoppingFailsReadinessThenClosesThenDrains(t *testing.T) {
	t.Parallel()
	r, arrived, release := held()
	s := start(t, `apiServer { http.stopDelay = 1s, routes = [{id = ready, urlPath = /ready}] }, "registry:routes".ready.main = fxkit.Ready`, r)
	url, answer, stopping, stopped := s.URL(), make(chan string), make(chan struct{}), make(chan error)
	go func() { answer <- fetch(&http.Transport{}, url+"/held") }()
	<-arrived
	s.Supervisor().OnChange(func(e service.Event) {
		if e.Service == "apiServer" && e.To == service.StateStopping {
			close(stopping)
		}
	})
	go func() { stopped <- s.TryStop() }()
	<-stopping
	assert.Equal(t, `HTTP/1.1 {"status":"down"}`, fetch(&http.Transport{}, url+"/ready"))
	require.Eventually(t, func() bool { return strings.Contains(fetch(&http.Transport{}, url), "refused") }, time.Minute, 20*time.Millisecond)
	close(release)
	assert.Equal(t, "HTTP/1.1 finished", <-answer)
	assert.NoError(t, <-stopped)
}

func TestWhatRemainsAtTheDeadlineIsClosedAndCounted(t *testing.T) {
	t.Parallel()
	r, arrived, _ := held()
	s := start(t, "fxkit.app.gracePeriod = 1s", r)
	url, answers := s.URL(), make(chan string)
	for range 2 {
		go func() { answers <- fetch(&http.Transport{}, url+"/held") }()
		<-arrived
	}
	assert.ErrorContains(t, s.TryStop(), "requests cut off at the deadline: 2")
	assert.Contains(t, <-answers+<-answers, "EOF")
}

func TestHandlersGetTheRequestsOwnContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan struct{})
	s := start(t, "", route{Path: "/", Handler: pass("")}, route{Path: "/", Handler: func(c *gin.Context) {
		cancel()
		<-c.Done()
		close(ended)
	}})
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "/", nil)
	require.NoError(t, err)
	_, err = s.Client().Do(req) //nolint:bodyclose // there is no response
	require.ErrorIs(t, err, context.Canceled)
	<-ended
}
