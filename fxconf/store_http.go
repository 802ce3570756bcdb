package fxconf

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"
)

type httpConfig struct {
	URL  *url.URL `json:"url"`
	Host string   `json:"host" validate:"required_without=URL"`
	Port uint16   `json:"port"`
	Path string   `json:"path" default:"/"`
	SSL  bool     `json:"ssl"`

	Timeout         time.Duration     `json:"timeout" default:"3s" validate:"gt=0"`
	Headers         map[string]Secret `json:"headers"`
	FollowRedirects bool              `json:"followRedirects"`
	Trust           struct {
		CertPaths []string `json:"certPaths"`
	} `json:"pemTrustOptions"`
}

func (c httpConfig) address() (*url.URL, error) {
	if c.URL != nil {
		return c.URL, nil
	}
	scheme, host := "http", c.Host
	if c.SSL {
		scheme = "https"
	}
	if c.Port != 0 {
		host = net.JoinHostPort(host, strconv.Itoa(int(c.Port)))
	}
	u, err := url.Parse(scheme + "://" + host + "/" + strings.TrimPrefix(c.Path, "/"))
	if err != nil {
		return nil, errors.New("host, port and path do not make a URL")
	}
	return u, nil
}

type httpStore struct {
	httpConfig
	url    string
	name   string // the URL without what may be secret
	client *http.Client
}

func openHTTP(c httpConfig) (Store, error) {
	u, err := c.address()
	if err != nil {
		return nil, err
	}
	// Reads are rare, and an idle connection would need an owner to close it.
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true}
	if len(c.Trust.CertPaths) > 0 {
		roots := x509.NewCertPool()
		for _, file := range c.Trust.CertPaths {
			pem, err := os.ReadFile(file)
			if err != nil {
				return nil, err
			}
			if !roots.AppendCertsFromPEM(pem) {
				return nil, fmt.Errorf("%s holds no PEM certificate", file)
			}
		}
		transport.TLSClientConfig = &tls.Config{RootCAs: roots}
	}
	const maxRedirects = 5
	client := &http.Client{Transport: transport, CheckRedirect: func(next *http.Request, via []*http.Request) error {
		// The headers may hold a token, which is for this server alone.
		if !c.FollowRedirects || len(via) > maxRedirects || next.URL.Host != u.Host || next.URL.Scheme != u.Scheme {
			return http.ErrUseLastResponse
		}
		return nil
	}}
	return &httpStore{httpConfig: c, url: u.String(), name: u.Scheme + "://" + u.Host + u.Path, client: client}, nil
}

func (s *httpStore) Read(ctx context.Context) ([]Document, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, s.Timeout, fmt.Errorf(`no answer within %s; see the store's "timeout"`, s.Timeout))
	defer cancel()
	data, err := s.get(ctx)
	if quoting, ok := errors.AsType[*url.Error](err); ok {
		err = quoting.Err
	}
	// A server that sees us hang up may end its answer in good form, and that may still reach us: empty, or cut short.
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if err != nil {
		return nil, fmt.Errorf("GET %s: %w", s.name, err)
	}
	return []Document{{Name: s.name, Data: data}}, nil
}

func (s *httpStore) get(ctx context.Context) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, s.url, nil)
	if err != nil {
		return nil, err
	}
	for name, value := range s.Headers {
		req.Header.Set(name, value.Reveal())
	}
	res, err := s.client.Do(req)
	if err != nil {
		return nil, err
	}
	defer func() { _ = res.Body.Close() }()
	switch res.StatusCode {
	case http.StatusOK:
		return io.ReadAll(io.LimitReader(res.Body, MaxDocumentSize+1))
	case http.StatusNotFound:
		return nil, notFound{"status 404"}
	}
	return nil, fmt.Errorf("status %d", res.StatusCode)
}
