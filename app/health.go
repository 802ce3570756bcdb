package app

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/internal/boot"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// health asks the running process that has the same configuration.
func (p *program) health(ctx context.Context, a *boot.App) (int, error) {
	if err := a.Build(p.options(a.Conf)); err != nil {
		return exitFailure, err
	}
	err := errors.New("no server with a fixed port has a route /ready or /alive; route fxkit.Ready, configure the admin server, or give a URL")
	for _, address := range probes(a) {
		var status int
		// Another server may have the same route without a guard.
		status, err = ask(ctx, address, true)
		if status != http.StatusUnauthorized && status != http.StatusForbidden {
			break
		}
	}
	return p.verdict(err)
}

func (p *program) verdict(err error) (int, error) {
	if err != nil {
		return exitFailure, fmt.Errorf("not healthy: %w", err)
	}
	return p.print("healthy\n")
}

// probes lists the URLs that tell of health, the most telling first.
func probes(a *boot.App) (all []string) {
	for _, last := range []string{"ready", "alive"} {
		for _, server := range a.Servers {
			for _, r := range server.Routes() {
				plain := r.Host == "" && !strings.ContainsAny(r.Path, `:*\([`) && (len(r.Methods) == 0 || slices.Contains(r.Methods, http.MethodGet))
				if base := configuredURL(a.Conf, server); base != "" && plain && path.Base(r.Path) == last {
					all = append(all, base+r.Path)
				}
			}
		}
	}
	return all
}

// configuredURL is empty if the port is chosen at start.
func configuredURL(conf *fxconf.Config, server *fxserver.Server) string {
	var listener struct {
		Host string `json:"host"`
		Port int    `json:"port" default:"80"`
		SSL  bool   `json:"ssl"`
	}
	section, _ := conf.Value("").Section(fxconf.Path(server.Name())) // the server has read it
	if section.Key("http").Decode(&listener, fxconf.AllowUnknown()) != nil || listener.Port == 0 {
		return ""
	}
	host := strings.Trim(listener.Host, "[]")
	if net.ParseIP(host).IsUnspecified() {
		host = ""
	}
	return map[bool]string{false: "http://", true: "https://"}[listener.SSL] + net.JoinHostPort(cmp.Or(host, wiring.AdminHost), strconv.Itoa(listener.Port))
}

// ask returns an error unless the status is 2xx. The program's own certificate is not for the name that it is asked by.
func ask(ctx context.Context, address string, own bool) (status int, _ error) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil || req.URL.Host == "" {
		return 0, errors.New("write the URL like http://127.0.0.1:8080/ready")
	}
	own = own || net.ParseIP(req.URL.Hostname()).IsLoopback() || req.URL.Hostname() == "localhost"
	client := http.Client{
		Transport:     &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{InsecureSkipVerify: own}}, //nolint:gosec // see above
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	shown := req.URL.Scheme + "://" + req.URL.Host + req.URL.Path
	res, err := client.Do(req)
	if err != nil {
		return 0, fmt.Errorf("%s: %w", shown, err.(*url.Error).Err) //nolint:errorlint // Do promises it
	}
	_ = res.Body.Close()
	if res.StatusCode/100 != 2 {
		return res.StatusCode, fmt.Errorf("%s: %s", shown, res.Status)
	}
	return res.StatusCode, nil
}
