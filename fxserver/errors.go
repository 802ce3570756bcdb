package fxserver

import (
	"cmp"
	"errors"
	"fmt"
	"html/template"
	"net/http"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver/internal/dispatch"
	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// Error is an error that says how to answer. Any other error is a 500.
type Error struct {
	Status int
	// Detail is shown to the client.
	Detail string
	Header http.Header
	// Body replaces the rendered response: a string as plain text, a template.HTML
	// as a page, a []byte as it is, anything else as JSON.
	Body any
	// Cause is for the log and for failure handlers. The client never sees it.
	Cause error
}

// Errorf returns an error with a status. Below 500 the client sees the text; from 500 on only the log does.
func Errorf(status int, format string, args ...any) *Error {
	e := &Error{Status: status, Cause: fmt.Errorf(format, args...)}
	if status < http.StatusInternalServerError {
		e.Detail = e.Cause.Error()
	}
	return e
}

// Redirect returns an error that answers with a redirect.
func Redirect(status int, location string) *Error {
	return &Error{Status: status, Header: http.Header{"Location": {location}}, Body: ""}
}

func (e *Error) Error() string {
	text := fmt.Sprintf("%d %s", e.Status, http.StatusText(e.Status))
	switch {
	case e.Cause != nil:
		return text + ": " + e.Cause.Error()
	case e.Detail != "":
		return text + ": " + e.Detail
	}
	return text
}

// Unwrap returns the cause.
func (e *Error) Unwrap() error { return e.Cause }

// answerFor finds how err is to be answered. The result's chain holds all of err's.
func answerFor(err error) *Error {
	if _, panicked := err.(*service.PanicError); panicked { //nolint:errorlint // an Error may wrap a panic, but one inside a panic is no answer
		return &Error{Status: http.StatusInternalServerError, Cause: err}
	}
	if e, ok := errors.AsType[*Error](err); ok && e != nil && e.Status >= 200 && e.Status <= 599 {
		if error(e) == err { //nolint:errorlint // identity, not matching
			return e
		}
		wrapped := *e
		wrapped.Cause = err
		return &wrapped
	}
	if r, ok := errors.AsType[*web.Refusal](err); ok {
		if error(r) == err { //nolint:errorlint // identity, not matching
			err = r.Cause
		}
		return &Error{Status: r.Status, Detail: r.Detail, Header: r.Header, Cause: err}
	}
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		detail := fmt.Sprintf("the body is larger than %d bytes", tooLarge.Limit)
		return &Error{Status: http.StatusRequestEntityTooLarge, Detail: detail, Cause: err}
	}
	return &Error{Status: http.StatusInternalServerError, Cause: err}
}

func failureFor(err error) *dispatch.Failure {
	answer := answerFor(err)
	return &dispatch.Failure{Status: answer.Status, Header: answer.Header, Err: answer}
}

// publicError turns what the inner packages refuse into an *Error.
func publicError(err error) error {
	_, refused := errors.AsType[*web.Refusal](err)
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); refused || tooLarge {
		return answerFor(err)
	}
	return err
}

// RenderProblem is the default [Renderer]. It writes an RFC 9457 problem document.
func RenderProblem(c *gin.Context, err *Error) {
	c.Header("Content-Type", "application/problem+json")
	c.JSON(err.Status, struct {
		Type   string `json:"type"`
		Title  string `json:"title"`
		Status int    `json:"status"`
		Detail string `json:"detail,omitempty"`
	}{"about:blank", cmp.Or(http.StatusText(err.Status), "Error"), err.Status, err.Detail})
}

// answer writes an error that no failure handler took.
func (r Renderer) answer(c *gin.Context, failure error) {
	err := answerFor(failure)
	switch body := err.Body.(type) {
	case nil:
		r(c, err)
	case string:
		c.Data(err.Status, "text/plain; charset=utf-8", []byte(body))
	case template.HTML:
		c.Data(err.Status, "text/html; charset=utf-8", []byte(body))
	case []byte:
		c.Data(err.Status, "application/octet-stream", body)
	default:
		c.JSON(err.Status, body)
	}
	c.Writer.WriteHeaderNow()
}
