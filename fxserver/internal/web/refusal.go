package web

import "net/http"

// Refusal is an answer that the server's inner packages choose. Package fxserver turns it into its Error.
type Refusal struct {
	Status int
	Detail string
	Header http.Header
	Cause  error
}

func (r *Refusal) Error() string { return http.StatusText(r.Status) + ": " + r.Detail }
func (r *Refusal) Unwrap() error { return r.Cause }
