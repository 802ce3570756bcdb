package web

import (
	"bufio"
	"net"
	"net/http"

	"github.com/gin-gonic/gin"
)

// hooked calls fn before each method that sends the header.
type hooked struct {
	gin.ResponseWriter
	fn func()
}

func (h *hooked) fire() {
	if fn := h.fn; fn != nil {
		h.fn = nil
		fn()
	}
}

func (h *hooked) Unwrap() http.ResponseWriter { return h.ResponseWriter }

func (h *hooked) WriteHeaderNow() {
	h.fire()
	h.ResponseWriter.WriteHeaderNow()
}

func (h *hooked) Flush() {
	h.fire()
	h.ResponseWriter.Flush()
}

func (h *hooked) Write(p []byte) (int, error) {
	h.fire()
	return h.ResponseWriter.Write(p)
}

func (h *hooked) WriteString(s string) (int, error) {
	h.fire()
	return h.ResponseWriter.WriteString(s)
}

func (h *hooked) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	h.fire()
	return h.ResponseWriter.Hijack()
}
