// Package listen runs an HTTP server on a port, from its start to the end of its last request.
package listen

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/leaf/contexts"
	"github.com/fxkit/fxkit/internal/shared/tlsconf"
)

// Handler is what a [Listener] serves.
type Handler interface {
	http.Handler
	// SetClosing says whether each answer is to end its connection.
	SetClosing(bool)
}

// Listener is a service. It can be started again after it has stopped.
type Listener struct {
	// Name is that of the server's section.
	Name    string
	Config  Config
	Handler Handler
	// Keys returns the certificates' options as they are now.
	Keys func() tlsconf.Options
	Log  *slog.Logger

	current atomic.Pointer[run]
}

// run is the listener from one start to its stop.
type run struct {
	http.Server
	address  netip.AddrPort
	handler  Handler
	inFlight atomic.Int64
	// draining ends when Stop calls drain. held counts the calls of Hold that have not been released.
	draining context.Context
	drain    context.CancelFunc
	held     atomic.Int64
	// silent holds the connections that have sent nothing yet. Its count spares the others a lookup.
	silent      sync.Map
	silentCount atomic.Int64
}

func (r *run) handle(w http.ResponseWriter, request *http.Request) {
	r.inFlight.Add(1)
	defer r.inFlight.Add(-1)
	isGeneralOptions := request.RequestURI == "*" && request.Method == http.MethodOptions
	if !isGeneralOptions {
		r.handler.ServeHTTP(w, request)
	} else if request.ContentLength != 0 { // net/http's own answer would wait for the body without a limit
		w.Header().Set("Connection", "close")
		_ = http.NewResponseController(w).SetReadDeadline(time.Now())
	}
}

func (r *run) track(conn net.Conn, state http.ConnState) {
	if state == http.StateNew {
		r.silentCount.Add(1)
		r.silent.Store(conn, nil)
	} else if r.silentCount.Load() > 0 {
		_, wasSilent := r.silent.LoadAndDelete(conn)
		if wasSilent {
			r.silentCount.Add(-1)
		}
	}
}

// Addr is the zero value until the first start.
func (l *Listener) Addr() netip.AddrPort {
	if r := l.current.Load(); r != nil {
		return r.address
	}
	return netip.AddrPort{}
}

// URL is "" until the first start.
func (l *Listener) URL() string {
	if !l.Addr().IsValid() {
		return ""
	}
	return l.Config.url(l.Addr())
}

// Start returns once the port is open.
func (l *Listener) Start(ctx context.Context) error {
	r, err := l.prepare()
	if err != nil {
		return err
	}
	port, err := new(net.ListenConfig).Listen(ctx, "tcp", l.Config.address())
	if errors.Is(err, syscall.EADDRINUSE) || errors.Is(err, syscall.EACCES) {
		return fmt.Errorf("%w; choose another %s.http.port", err, l.Name)
	} else if err != nil {
		return err
	}
	bound := port.Addr().(*net.TCPAddr).AddrPort()
	r.address = netip.AddrPortFrom(bound.Addr().Unmap(), bound.Port())
	swept := newSweeper(port.(*net.TCPListener))
	port = swept
	if r.TLSConfig != nil {
		port = tls.NewListener(port, r.TLSConfig.Clone())
	}
	l.current.Store(r)
	serve := func(context.Context) error { return r.Serve(port) }
	if err := errors.Join(service.Go(ctx, swept.run), service.Go(ctx, serve)); err != nil {
		return errors.Join(err, port.Close())
	}
	l.Log.Info("listening", "address", r.address.String(), "url", l.URL())
	return nil
}

func (l *Listener) prepare() (*run, error) {
	config := &l.Config
	r := &run{handler: l.Handler, Server: http.Server{
		ErrorLog:                     slog.NewLogLogger(l.Log.Handler(), slog.LevelWarn),
		ReadHeaderTimeout:            config.HeaderTimeout,
		IdleTimeout:                  config.idle,
		MaxHeaderBytes:               int(config.MaxHeaderSize),
		DisableGeneralOptionsHandler: true,
		Protocols:                    new(http.Protocols),
	}}
	r.draining, r.drain = context.WithCancel(context.Background())
	r.Protocols.SetHTTP1(true)
	r.Protocols.SetHTTP2(config.HTTP2)
	r.Protocols.SetUnencryptedHTTP2(config.H2C)
	r.Handler, r.ConnState = http.HandlerFunc(r.handle), r.track
	// Shutdown would wait 5 s for the silent connections, and then not serve what they send.
	r.RegisterOnShutdown(func() {
		for conn := range r.silent.Range {
			_ = conn.(net.Conn).Close()
		}
	})
	if config.Compression {
		compressing, err := compress(r.Handler, config.CompressionLevel)
		if err != nil {
			return nil, err
		}
		r.Handler = compressing
	}
	if config.SSL {
		protocols := []string{"http/1.1"}
		if config.HTTP2 {
			protocols = []string{"h2", "http/1.1"}
		}
		secure, err := config.ServerTLS(l.Keys, protocols, l.Log)
		if err != nil {
			return nil, fmt.Errorf("%s.http.%w", l.Name, err)
		}
		r.TLSConfig = secure
	}
	return r, nil
}

// Stop runs once readiness has begun to fail.
func (l *Listener) Stop(ctx context.Context) error {
	r, delay := l.current.Load(), l.Config.StopDelay
	if deadline, ok := ctx.Deadline(); ok { // the requests need some of the time too
		delay = min(delay, time.Until(deadline)/2)
	}
	// A balancer steers only new connections away, so the open ones are closed, and their clients ask it again.
	l.Handler.SetClosing(true)
	defer l.Handler.SetClosing(false)
	contexts.Sleep(ctx, delay)
	r.drain()
	err := r.Shutdown(ctx)
	// Shutdown knows nothing of connections that have been taken over.
	for pause := time.Millisecond; err == nil && r.held.Load() > 0; pause = min(2*pause, 50*time.Millisecond) {
		time.Sleep(pause)
		err = ctx.Err()
	}
	if err == nil || ctx.Err() == nil {
		return err
	}
	cut := max(r.inFlight.Load(), r.held.Load())
	err = r.Close()
	if cut == 0 {
		return err
	}
	return fmt.Errorf("requests cut off at the deadline: %d", cut)
}

// Hold has Stop call onDrain, and then wait for release.
func (l *Listener) Hold(onDrain func()) (release func()) {
	r := l.current.Load()
	if r == nil {
		return func() {}
	}
	r.held.Add(1)
	unhook := context.AfterFunc(r.draining, onDrain)
	return sync.OnceFunc(func() {
		unhook()
		r.held.Add(-1)
	})
}
