package web

import (
	"bufio"
	"net"
	"net/http"

	"github.com/gin-gonic/gin"
)

// Pending is a writer whose status may still change. It tells the writer below only
// when the response begins, since middleware may keep the first status that it is told.
type Pending struct {
	gin.ResponseWriter
	status    int
	committed bool
}

// NewPending returns a writer that has this status until it is given another. Commit must follow.
func NewPending(w gin.ResponseWriter, status int) *Pending {
	return &Pending{ResponseWriter: w, status: status}
}

// Commit passes the status on.
func (p *Pending) Commit() {
	if !p.committed && !p.Written() {
		p.ResponseWriter.WriteHeader(p.status)
	}
	p.committed = true
}

// Unwrap is for http.ResponseController.
func (p *Pending) Unwrap() http.ResponseWriter { return p.ResponseWriter }

// Status returns the status that the response has, or will have.
func (p *Pending) Status() int {
	if p.committed || p.Written() {
		return p.ResponseWriter.Status()
	}
	return p.status
}

// WriteHeader changes the status.
func (p *Pending) WriteHeader(status int) {
	if p.committed {
		p.ResponseWriter.WriteHeader(status)
	} else if status > 0 {
		p.status = status
	}
}

// WriteHeaderNow begins the response.
func (p *Pending) WriteHeaderNow() {
	p.Commit()
	p.ResponseWriter.WriteHeaderNow()
}

// Flush begins the response.
func (p *Pending) Flush() {
	p.Commit()
	p.ResponseWriter.Flush()
}

func (p *Pending) Write(data []byte) (int, error) {
	p.Commit()
	return p.ResponseWriter.Write(data)
}

// WriteString begins the response.
func (p *Pending) WriteString(text string) (int, error) {
	p.Commit()
	return p.ResponseWriter.WriteString(text)
}

// Hijack takes the connection over.
func (p *Pending) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	p.Commit()
	return p.ResponseWriter.Hijack()
}
