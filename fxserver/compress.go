package fxserver

import (
	"bufio"
	"context"
	"net"
	"net/http"
)

// compressed gives the compressing writer the methods that gin takes for granted.
type compressed struct {
	http.ResponseWriter
	ctx context.Context
}

func (w compressed) Unwrap() http.ResponseWriter { return w.ResponseWriter }
func (w compressed) Flush()                      { _ = http.NewResponseController(w.ResponseWriter).Flush() }

func (w compressed) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return http.NewResponseController(w.ResponseWriter).Hijack()
}

func (w compressed) CloseNotify() <-chan bool {
	gone := make(chan bool, 1)
	context.AfterFunc(w.ctx, func() { gone <- true })
	return gone
}
