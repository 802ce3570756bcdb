// Package web holds what the server and its ready-made filters must agree on.
package web

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"
)

// What filters give and need.
const (
	Session = "session"
	User    = "user"
)

// TooSlow is the detail of a request that has run out of time.
const TooSlow = "the request took too long"

// IsPreflight reports whether a browser is asking if it may send a request.
func IsPreflight(r *http.Request) bool {
	return r.Method == http.MethodOptions && r.Header.Get("Access-Control-Request-Method") != ""
}

// IsTLS also believes any proxy, so use it only to be stricter.
func IsTLS(r *http.Request) bool {
	return r.TLS != nil || strings.HasPrefix(strings.ToLower(r.Header.Get("X-Forwarded-Proto")), "https")
}

// IsLocal reports whether a browser that is sent to address stays on this site.
func IsLocal(address string) bool {
	_, err := url.Parse(address) // it refuses control characters, which browsers would drop
	return err == nil && strings.HasPrefix(address, "/") && !strings.HasPrefix(address, "//") && !strings.Contains(address, `\`)
}

// Store adds a value to the request's context.
func Store(c *gin.Context, key, value any) {
	c.Request = c.Request.WithContext(context.WithValue(c.Request.Context(), key, value))
}

// Context returns the request's own context if ctx is gin's, which is reused and so must not be kept.
func Context(ctx context.Context) context.Context {
	if c, ok := ctx.(*gin.Context); ok && c.Request != nil {
		return c.Request.Context()
	}
	return ctx
}

// WriterKey holds, in a request's context, the gin.ResponseWriter that code with only that context may use.
type WriterKey struct{}

// UntimedKey holds the context that a request had before the timeout filter.
type UntimedKey struct{}

// Untimed returns a request's context without that filter's deadline.
func Untimed(ctx context.Context) context.Context {
	if parent, ok := ctx.Value(UntimedKey{}).(context.Context); ok {
		return Untimed(parent)
	}
	return ctx
}

// DecodeJSON returns, with an error, what the client may be told of it.
func DecodeJSON(data []byte, v any) (detail string, err error) {
	err = json.Unmarshal(data, v)
	if err == nil {
		return "", nil
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && mismatch.Field != "" {
		return "the field " + mismatch.Field + " has the wrong type", err
	} else if ok {
		return "the body is the wrong kind of JSON value", err
	} else if _, ok := errors.AsType[*json.SyntaxError](err); ok {
		return "the body is not valid JSON", err
	}
	if key := culprit(data, v); key != "" {
		return "the field " + key + " is not valid", err
	}
	return "a value in the body is not valid", err
}

// culprit finds the member that v refuses. The error of a type that parses itself, such as a time, names none.
func culprit(data []byte, v any) string {
	const maxMembers = 200
	var members map[string]json.RawMessage
	if json.Unmarshal(data, &members) != nil || len(members) > maxMembers || json.Unmarshal([]byte("{}"), v) != nil {
		return ""
	}
	for _, key := range slices.Sorted(maps.Keys(members)) {
		if alone, err := json.Marshal(map[string]json.RawMessage{key: members[key]}); err == nil && json.Unmarshal(alone, v) != nil {
			return key
		}
	}
	return ""
}

// BeforeHeader returns a writer that calls fn, once, just before the header is sent.
// The caller must call the returned function when the chain has returned.
func BeforeHeader(w gin.ResponseWriter, fn func()) (_ gin.ResponseWriter, finish func()) {
	h := &hooked{ResponseWriter: w, fn: fn}
	return h, h.fire
}

// IsOverdue reports whether the timeout filter's deadline has passed before anything was answered.
func IsOverdue(ctx context.Context) bool {
	if !errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return false
	}
	w, timed := ctx.Value(WriterKey{}).(interface{ Unanswered() bool })
	return timed && w.Unanswered()
}

// SignInKey marks the context with which a user is being signed in.
type SignInKey struct{}
