package fxserver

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

	"github.com/klauspost/compress/gzhttp"

	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/contexts"
)

// listening is the server from one start to its stop.
type listening struct {
	http.Server
	address netip.AddrPort
	// draining ends the contexts of Hold, which held counts.
	draining context.Context
	drain    context.CancelFunc
	held     atomic.Int64
	// silent holds the connections that have sent nothing yet. Its count spares the others a lookup.
	silent      sync.Map
	silentCount atomic.Int64
}

func (l *listening) track(conn net.Conn, state http.ConnState) {
	if state == http.StateNew {
		l.silentCount.Add(1)
		l.silent.Store(conn, nil)
	} else if l.silentCount.Load() > 0 {
		if _, was := l.silent.LoadAndDelete(conn); was {
			l.silentCount.Add(-1)
		}
	}
}

// Addr returns the address that the server is bound to, which tells the port when
// the configuration says 0. It is the zero value until the server listens.
func (s *Server) Addr() netip.AddrPort {
	if l := s.listening.Load(); l != nil {
		return l.address
	}
	return netip.AddrPort{}
}

// URL returns the server's scheme, host and port for a client on this machine, or "" until it listens.
func (s *Server) URL() string {
	if !s.Addr().IsValid() {
		return ""
	}
	return s.http.url(s.Addr())
}

// lifecycle keeps Start and Stop out of the Server's own methods.
type lifecycle struct{ *Server }

func (s lifecycle) Start(ctx context.Context) error {
	l, err := s.prepare()
	if err != nil {
		return err
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", s.http.address())
	if errors.Is(err, syscall.EADDRINUSE) || errors.Is(err, syscall.EACCES) {
		return fmt.Errorf("%w; choose another %s.http.port", err, s.name)
	} else if err != nil {
		return err
	}
	bound := listener.Addr().(*net.TCPAddr).AddrPort()
	l.address = netip.AddrPortFrom(bound.Addr().Unmap(), bound.Port())
	if l.TLSConfig != nil {
		listener = tls.NewListener(listener, l.TLSConfig.Clone())
	}
	s.listening.Store(l)
	if err := service.Go(ctx, func(context.Context) error { return l.Serve(listener) }); err != nil {
		return errors.Join(err, listener.Close())
	}
	s.log.Info("listening", "address", l.address.String(), "url", s.URL())
	return nil
}

func (s *Server) prepare() (*listening, error) {
	l := &listening{}
	l.draining, l.drain = context.WithCancel(context.Background())
	l.Handler, l.ErrorLog = s, slog.NewLogLogger(s.log.Handler(), slog.LevelWarn)
	l.ReadHeaderTimeout, l.IdleTimeout, l.MaxHeaderBytes = s.http.HeaderTimeout, s.http.idle, int(s.http.MaxHeaderSize)
	l.Protocols = new(http.Protocols)
	l.Protocols.SetHTTP1(true)
	l.Protocols.SetHTTP2(s.http.HTTP2)
	l.Protocols.SetUnencryptedHTTP2(s.http.H2C)
	l.ConnState = l.track
	// Shutdown would wait 5 s for these, and then not serve what they send.
	l.RegisterOnShutdown(func() {
		for conn := range l.silent.Range {
			_ = conn.(net.Conn).Close()
		}
	})
	if s.http.Compression {
		compress, err := gzhttp.NewWrapper(gzhttp.CompressionLevel(s.http.CompressionLevel))
		if err != nil {
			return nil, err
		}
		l.Handler = compress(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			s.ServeHTTP(compressed{w, r.Context()}, r)
		}))
	}
	if s.http.SSL {
		certs := &certificates{http: &s.http, options: s.keys, log: s.log}
		if err := certs.load(); err != nil {
			return nil, fmt.Errorf("%s.http.%w", s.name, err)
		}
		l.TLSConfig = &tls.Config{GetConfigForClient: certs.forClient, NextProtos: certs.current.Load().NextProtos}
	}
	return l, nil
}

// Stop runs once readiness has begun to fail.
func (s lifecycle) Stop(ctx context.Context) error {
	l, delay := s.listening.Load(), s.http.StopDelay
	if deadline, ok := ctx.Deadline(); ok { // the requests need some of the time too
		delay = min(delay, time.Until(deadline)/2)
	}
	contexts.Sleep(ctx, delay)
	l.drain()
	err := l.Shutdown(ctx)
	// Shutdown knows nothing of connections that have been taken over.
	for pause := time.Millisecond; err == nil && l.held.Load() > 0; pause = min(2*pause, 50*time.Millisecond) {
		time.Sleep(pause)
		err = ctx.Err()
	}
	if err == nil || ctx.Err() == nil {
		return err
	}
	cut := max(s.inFlight.Load(), l.held.Load())
	if err := l.Close(); cut == 0 {
		return err
	}
	return fmt.Errorf("requests cut off at the deadline: %d", cut)
}
