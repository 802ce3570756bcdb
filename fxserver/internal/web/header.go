package web

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// SetHeader replaces a header, but adds to Set-Cookie and Vary, to which each layer has its own things to say.
func SetHeader(h http.Header, name string, values ...string) {
	name = http.CanonicalHeaderKey(name)
	if !addsUp(name) {
		h[name] = slices.Clone(values)
		return
	}
	for _, value := range values {
		if !slices.Contains(h[name], value) {
			h[name] = append(slices.Clip(h[name]), value)
		}
	}
}

// UnsetHeader takes back what SetHeader has set.
func UnsetHeader(h http.Header, name string, values ...string) {
	name = http.CanonicalHeaderKey(name)
	switch name {
	case "Vary": // another layer may have said the same
	case "Set-Cookie":
		h[name] = slices.DeleteFunc(slices.Clone(h[name]), func(value string) bool { return slices.Contains(values, value) })
	default:
		delete(h, name)
	}
}

func addsUp(name string) bool { return name == "Set-Cookie" || name == "Vary" }

// DropSuccessHeaders removes those that describe a body which will not be sent, or say how long to keep it.
func DropSuccessHeaders(h http.Header) {
	for _, name := range []string{
		"Content-Type", "Content-Length", "Content-Encoding", "Content-Disposition", "Content-Language", "Content-Location", "Content-Range",
		"Content-Digest", "Repr-Digest", "Digest", "Content-Md5", "Accept-Ranges", "Trailer", "Location", "Etag", "ETag", "Last-Modified", "Expires", "Age",
	} {
		delete(h, name)
	}
	for name, values := range h {
		caching := strings.HasSuffix(name, "Cache-Control") || name == "Surrogate-Control"
		if caching && !forbidsCaching(values) {
			delete(h, name)
		}
	}
}

func forbidsCaching(directives []string) bool {
	all := strings.ToLower(strings.Join(directives, ","))
	return strings.Contains(all, "no-store") || !strings.Contains(all, "age=") && !strings.Contains(all, "public") && !strings.Contains(all, "immutable")
}

// CheckHeader refuses what could not be sent.
func CheckHeader(name, value string) error {
	if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
		return fmt.Errorf("%q is not a header's name, or its value has a line break", name)
	}
	return nil
}
