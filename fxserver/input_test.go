package fxserver_test

import (
	"compress/flate"
	"compress/zlib"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxserver"
)

func TestAQueryArrivesWhole(t *testing.T) {
	s := build(t, "", route{Path: "/", Handler: fxserver.Handle(func(c *gin.Context) error {
		params, err := fxserver.Params(c)
		c.String(http.StatusOK, "%s %s", c.Query("q"), params.Get("q"))
		return err
	})}, route{Path: "/moved", Handler: func(c *gin.Context) { fxserver.Reroute(c, "/?q=1;2") }})
	s.expect(t, map[string]string{
		"GET /?q=a;b": "a;b a;b", "GET /?q=50%&r=1": "50% 50%", "GET /?q=%zz%41": "%zzA %zzA", "GET /moved": "1;2 1;2",
		"GET /?" + strings.Repeat("q&", 10_000): "400",
	})
}

func TestUploadNamesInOtherEncodings(t *testing.T) {
	s := build(t, "", route{Path: "/", Handler: fxserver.Handle(func(c *gin.Context) error {
		uploads, err := fxserver.Uploads(c)
		for _, u := range uploads {
			c.String(http.StatusOK, "%s", u.Name)
		}
		return err
	})})
	for parameter, want := range map[string]string{
		`filename="café.txt"`: "café.txt", "filename=\"caf\xe9.txt\"": "café.txt", `filename*=UTF-8''caf%C3%A9.txt`: "café.txt",
		`filename*=iso-8859-1''caf%E9.txt`: "café.txt", `filename="=?utf-8?B?Y2Fmw6kudHh0?="`: "café.txt", `filename="C:\\dir\\a.txt"`: "a.txt",
		`filename*=Shift_JIS''%83%65.txt`: "neither in UTF-8", "filename=\"\x83\x65\x83\x58.txt\"": "neither in UTF-8", `filename=a b.txt`: "in quotes",
		"filename=\"1\xd4\xc2.xls\"": "neither in UTF-8", "filename=\"Gr\xf6\xdfe\"": "Größe",
	} {
		form := "--x\r\nContent-Disposition: form-data; name=f; " + parameter + "\r\n\r\ndata\r\n--x--\r\n"
		assert.Contains(t, s.send("POST /", strings.NewReader(form), "Content-Type", "multipart/form-data; boundary=x").Body.String(), want, parameter)
	}
}

func TestOnlyTheConfiguredProxyHeaderIsBelieved(t *testing.T) {
	const proxy = "192.0.2.1"
	for _, c := range []struct {
		header, want string
		sent         []string
	}{
		{"X-Forwarded-For", "198.51.100.7", []string{"X-Forwarded-For", "203.0.113.9, 198.51.100.7:5000, 192.0.2.2:80"}},
		{"X-Forwarded-For", "2001:db8::1", []string{"X-Forwarded-For", "203.0.113.9", "X-Forwarded-For", "[2001:db8::1]:443"}},
		{"X-Forwarded-For", proxy, []string{"X-Real-Ip", "203.0.113.9"}},
		{"x-real-ip", "198.51.100.7", []string{"X-Real-Ip", "198.51.100.7:1", "X-Forwarded-For", "203.0.113.9"}},
		{"Forwarded", "2001:db8::1", []string{"Forwarded", `for=203.0.113.9, proto=https;For="[2001:db8::1]:4711"`}},
		{"Forwarded", "198.51.100.7", []string{"Forwarded", `for="203.0.113.9, for="198.51.100.7:_x";host="a,b"`}},
		{"Forwarded", proxy, []string{"X-Forwarded-For", "203.0.113.9"}},
	} {
		s := build(t, fmt.Sprintf(`apiServer.http { trustedProxies = ["192.0.2.0/24"], proxyHeader = %s }`, c.header),
			route{Path: "/", Handler: func(c *gin.Context) { say(c.ClientIP())(c) }})
		assert.Equal(t, c.want, s.ask("GET /", c.sent...), c.sent)
	}
}

func TestDecompressionIsOptIn(t *testing.T) {
	echo := route{Path: "/", Handler: fxserver.Handle(func(c *gin.Context) error {
		data, err := fxserver.Body(c)
		if err == nil {
			c.String(http.StatusOK, "%s%s", c.GetHeader("Content-Encoding"), data)
		}
		return err
	})}
	var wrapped, bare strings.Builder
	raw, err := flate.NewWriter(&bare, flate.BestSpeed)
	require.NoError(t, err)
	for _, w := range []io.WriteCloser{zlib.NewWriter(&wrapped), raw} {
		_, _ = io.WriteString(w, "text")
		require.NoError(t, w.Close())
	}
	s := build(t, "apiServer.http.decompressionSupported = true", echo)
	for _, c := range [][3]string{
		{"GZIP", gzipped("text"), "text"}, {"deflate", wrapped.String(), "text"}, {"deflate", bare.String(), "text"},
		{"br", "text", "415"}, {"gzip", "text", "400"}, {"gzip", gzipped("text")[:15], "400"},
	} {
		assert.Equal(t, c[2], brief(s.send("POST /", strings.NewReader(c[1]), "Content-Encoding", c[0])), c[0])
	}
	assert.Equal(t, "gzip"+gzipped("text"), brief(build(t, "", echo).send("POST /", strings.NewReader(gzipped("text")), "Content-Encoding", "gzip")))
}

func TestMediaTypeParametersAndTheOrderOfAccept(t *testing.T) {
	s := build(t, "",
		route{Path: "/in", Consumes: []string{"application/json; version=2"}, Handler: say("two")},
		route{Path: "/in", Consumes: []string{"application/*+json"}, Handler: say("suffix")},
		route{Path: "/in", Consumes: []string{"text/plain;charset=UTF-8"}, Handler: say("text")},
		route{
			Path: "/out", Produces: []string{"text/html; charset=utf-8", "application/json;version=1", "application/json;version=2"},
			Handler: func(c *gin.Context) { say(fxserver.Negotiated(c))(c) },
		},
	)
	for contentType, want := range map[string]string{
		`application/json;charset=utf-8; Version="2"`: "two", "application/json;version=1": "415", "application/json": "415",
		"application/ld+json": "suffix", "text/plain": "text", "text/plain; charset=utf-8": "text", "text/plain; charset=latin1": "415",
	} {
		assert.Equal(t, want, brief(s.send("POST /in", strings.NewReader("x"), "Content-Type", contentType)), contentType)
	}
	for accept, want := range map[string]string{
		"*/*": "text/html", "application/json, text/html": "application/json;version=1", "text/html, application/json": "text/html",
		"application/json;charset=utf-8, text/html": "application/json;version=1", "text/*, application/json": "application/json;version=1",
		"application/json;version=2": "application/json;version=2", "application/json;version=3": "406",
		"application/json, application/json;version=1;q=0": "application/json;version=2", `text/html;x="a,b";q=0.1, */*;q=0.2`: "application/json;version=1",
	} {
		assert.Equal(t, want, s.ask("GET /out", "Accept", accept), accept)
	}
}

func TestTheBodyCanBeReadAgainAfterAWrapperHasBeenDrained(t *testing.T) {
	drain := func(c *gin.Context) {
		c.Request.Body = http.MaxBytesReader(c.Writer, c.Request.Body, 100)
		_, _ = io.ReadAll(c.Request.Body)
	}
	s := build(t, "", filter{Handler: fxserver.Handle(readBody)}, filter{Handler: drain}, route{Path: "/", Handler: func(c *gin.Context) {
		data, _ := fxserver.Body(c)
		say(string(data))(c)
	}})
	assert.Equal(t, "whole", brief(s.send("POST /", strings.NewReader("whole"))))
}

func TestWhatFollowsARefusedBody(t *testing.T) {
	s := build(t, "apiServer.bodySizeLimit = 4",
		route{Path: "/error", Handler: say("sorry")}, route{Path: "/small", Handler: say("")},
		route{Path: "/stream", StreamBody: true, Filters: []filter{{Handler: failWith(fxserver.Errorf(401, "no"))}}, Handler: say("")},
		fxserver.Failure{Status: []int{413}, Handler: func(c *gin.Context) { fxserver.RerouteAs(c, "GET", "/error") }},
		fxserver.Failure{Status: []int{401}, Handler: func(c *gin.Context) {
			data, _ := io.ReadAll(c.Request.Body)
			say(string(data))(c)
		}},
	)
	assert.Equal(t, "sorry", brief(s.send("POST /small", strings.NewReader("12345"))))
	assert.Equal(t, "401 1234 *=/stream", brief(s.send("POST /stream", strings.NewReader("123456789"))))
}

func TestTrailersArriveAndOptionsForTheWholeServerWaitsForNoBody(t *testing.T) {
	s := start(t, "", route{Path: "/x", Handler: func(c *gin.Context) { say(c.Request.Trailer.Get("Sum"))(c) }})
	assert.Contains(t, s.raw(t, strings.Replace(postChunked("a"), "0\r\n\r\n", "0\r\nSum: seven\r\n\r\n", 1)), "seven")
	assert.Contains(t, s.raw(t, "OPTIONS * HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\n"), "200 OK")
}

func TestADeclaredCharsetIsDecodedOrRefused(t *testing.T) {
	s := build(t, "", route{Path: "/form", Handler: fxserver.Handle(func(c *gin.Context) error {
		params, err := fxserver.Params(c)
		if err == nil {
			say(params.Get("n"))(c)
		}
		return err
	})}, route{Path: "/json", Handler: fxserver.Handle(func(c *gin.Context) error {
		name, err := fxserver.JSON[string](c)
		if err == nil {
			say(name)(c)
		}
		return err
	})})
	const form, multipart = gin.MIMEPOSTForm, "multipart/form-data; boundary=x"
	part := func(header, text string) string {
		return "--x\r\nContent-Disposition: form-data; name=n\r\n" + header + "\r\n" + text + "\r\n--x--\r\n"
	}
	for _, c := range [][4]string{
		{"/json", "application/json; charset=ISO-8859-1", "\"Jos\xe9\"", "José"}, {"/json", "application/json", "\"Jos\xe9\"", "400"},
		{"/json", "application/json; charset=koi8-r", "\"\xe9\"", "415"}, {"/json", "application/json; charset=us-ascii", `"Jo"`, "Jo"},
		{"/form", form + "; charset=windows-1252", "n=%80", "€"}, {"/form", form, "_charset_=iso-8859-1&n=%E9", "é"},
		{"/form", form + "; charset=UTF-8", "n=%E9", "400"}, {"/form", form + "; charset=utf-16", "n=a", "415"},
		{"/form", multipart, part("Content-Type: text/plain; charset=latin1\r\n", "\xe9"), "é"},
	} {
		assert.Equal(t, c[3], brief(s.send("POST "+c[0], strings.NewReader(c[2]), "Content-Type", c[1])), c[1])
	}
}
