package filters_test

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/filters"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/sitetest"
)

// filtered is a site whose route /, for GET and PUT, has one filter.
func filtered(main, section string) string {
	return fmt.Sprintf(`"registry:filters".f { main = fxkit.%s, verticleConfig {%s} }, apiServer.routes = [{id = who, method = [GET, PUT], urlPath = /, filters = [f]}]`, main, section)
}

func everywhere(main, section string, handler gin.HandlerFunc) (string, fxtest.Option) {
	return fmt.Sprintf(`"registry:filters".f.main = fxkit.%s, apiServer.filters = [{name = f, conf {%s}}]`, main, section),
		sitetest.Parts(fxserver.Route{Path: "/:how", Handler: handler})
}

func TestCORS(t *testing.T) {
	s := sitetest.New(t, filtered("CORS", `origins = ["https://shop.example", "https://*.cdn.example"], credentials = true, exposeHeaders = [Count], methods = [GET, PUT, POST]`))
	for origin, allowed := range map[string]bool{
		"https://shop.example": true, "https://a.cdn.example": true, "http://shop.example": false, "https://shop.example.evil.example": false, "https://evilcdn.example": false, "null": false,
	} {
		preflight := s.Ask("OPTIONS /", "Origin: "+origin, "Access-Control-Request-Method: PUT", "Access-Control-Request-Headers: content-type")
		actual := s.Ask("PUT /", "Origin: "+origin)
		assert.Equal(t, map[bool]string{true: "204", false: "403"}[allowed], preflight.Brief(), origin)
		for _, answer := range []sitetest.Answer{preflight, actual} {
			assert.Equal(t, map[bool]string{true: origin + "true"}[allowed], answer.Header().Get("Access-Control-Allow-Origin")+answer.Header().Get("Access-Control-Allow-Credentials"))
			assert.Contains(t, answer.Header().Get("Vary"), "Origin")
		}
	}
	const shop = "Origin: https://shop.example"
	assert.Equal(t, "Count", s.Ask("GET /", shop).Header().Get("Access-Control-Expose-Headers"))
	assert.Equal(t, "403", s.Ask("OPTIONS /", shop, "Access-Control-Request-Method: PUT", "Access-Control-Request-Headers: x-other").Brief())
	assert.Equal(t, "405", s.Ask("OPTIONS /", shop, "Access-Control-Request-Method: POST").Brief(), "the route has no such method")
	assert.Equal(t, "405", s.Ask("OPTIONS /", shop).Brief(), "the handler never gets an OPTIONS")
}

func TestCSRF(t *testing.T) {
	s := sitetest.New(t, filtered("CSRF", `trustedOrigins = ["https://partner.example"]`))
	for headers, want := range map[string]string{
		"": "ok", "Sec-Fetch-Site: same-origin": "ok", "Origin: http://example.com": "ok", "Sec-Fetch-Site: cross-site|Origin: https://partner.example": "ok",
		"Sec-Fetch-Site: cross-site": "403", "Sec-Fetch-Site: same-site": "403", "Origin: https://other.example": "403", "Origin: null": "403",
	} {
		assert.Equal(t, want, s.Ask("PUT /", strings.Split(headers, "|")...).Brief(), headers)
		assert.Equal(t, "ok", s.Ask("GET /", strings.Split(headers, "|")...).Brief())
	}
}

func TestBadSettingsFailTheStart(t *testing.T) {
	for _, c := range [][3]string{
		{"CORS", `origins = ["*"], credentials = true`, "would let every site act as your users"},
		{"CORS", `origins = ["https://*"], credentials = true`, "is not an origin"},
		{"CORS", `origins = ["https://*.com"]`, "is not an origin"},
		{"CORS", `origins = ["https://shop.example/"]`, "without a path"},
		{"CORS", "", `"origins" must list`},
		{"CORS", `originRegex = "https://.*", credentials = true`, "would let every site act as your users"},
		{"CORS", `originRegex = "a)|(.*"`, "originRegex"},
		{"CORS", `originRegex = "shop[.]example"`, "with its scheme"},
		{"CORS", `origins = ["wss://shop.example"]`, "no page has the origin"},
		{"CORS", `origins = ["*"], headers = ["X-*"]`, "is not a header's name"},
		{"CORS", `origins = ["*"], methods = ["GET POST"]`, "is not an HTTP method"},
		{"RateLimit", `requests = 1, by = "$ref:nothing"`, "$ref:nothing is not set"},
		{"CSRF", `trustedOrigins = ["*"]`, "is not an origin"},
		{"SecurityHeaders", `headers.A = "b\nc"`, "line break"},
		{"RequestID", `header = "a b"`, "not a header's name"},
		{"Timeout", "after = -1s", "negative"},
		{"RateLimit", "", `"requests" must be above 0`},
		{"RateLimit", "requests = 1, by = mood", `"by" must be`},
		{"RateLimit", "requests = 1, by = user", "needs a user"},
	} {
		assert.ErrorContains(t, sitetest.Refusal(t, filtered(c[0], c[1])), c[2])
	}
}

func TestSecurityHeaders(t *testing.T) {
	s := sitetest.New(t, filtered("SecurityHeaders", `headers { x-frame-options = "", Permissions-Policy = "camera=()" }`))
	h := s.Ask("GET /").Header()
	assert.Contains(t, h.Get("Content-Security-Policy"), "default-src 'self'")
	assert.Equal(t, []string{"nosniff", "camera=()", "", ""}, []string{h.Get("X-Content-Type-Options"), h.Get("Permissions-Policy"), h.Get("X-Frame-Options"), h.Get("Strict-Transport-Security")})
	assert.Equal(t, "max-age=31536000", s.Ask("GET https://shop.example/").Header().Get("Strict-Transport-Security"))
}

func TestARequestsIDReachesTheHeaderAndTheLog(t *testing.T) {
	config, route := everywhere("RequestID", "", func(c *gin.Context) { fxserver.Fail(c, errors.New("saw "+filters.RequestIDOf(c))) })
	s := sitetest.New(t, config, route)
	assert.Equal(t, "abc-1", s.Ask("GET /x", "X-Request-Id: abc-1").Header().Get("X-Request-Id"))
	require.Len(t, s.Logged("saw abc-1"), 1)
	assert.Equal(t, "abc-1", s.Logged("saw abc-1")[0].Attrs["request_id"])
	for _, given := range []string{"", "<script>", "a level=ERROR", strings.Repeat("x", 129)} {
		assert.Regexp(t, `^[A-Z2-7]{26}$`, s.Ask("GET /x", "X-Request-Id: "+given).Header().Get("X-Request-Id"))
	}
}

func TestResponseTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config, route := everywhere("ResponseTime", "", func(c *gin.Context) {
			time.Sleep(12 * time.Millisecond)
			switch c.Param("how") {
			case "text":
				c.String(http.StatusOK, "ok")
				time.Sleep(time.Second)
			case "panic":
				panic("boom")
			}
		})
		s := sitetest.New(t, config, route)
		for _, how := range []string{"text", "silent", "panic"} {
			sent := s.Ask("GET /" + how).Result()
			assert.Equal(t, "12ms", sent.Header.Get("X-Response-Time"), how)
			require.NoError(t, sent.Body.Close())
		}
	})
}

func slow(release <-chan struct{}) gin.HandlerFunc {
	return fxserver.Handle(func(c *gin.Context) error {
		c.Header("Own", "yes")
		switch c.Param("how") {
		case "quick":
			c.Status(http.StatusAccepted)
		case "heeds":
			<-c.Done()
			return c.Err()
		case "gives-up":
			<-c.Done()
		case "streams":
			c.String(http.StatusOK, "begun")
			time.Sleep(time.Hour)
			c.String(http.StatusOK, " and done")
		default:
			<-release
			c.Header("Late", "yes")
			c.String(http.StatusOK, "late")
		}
		return nil
	})
}

func TestTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config, route := everywhere("Timeout", "after = 5s", slow(nil))
		s := sitetest.New(t, config, route)
		for how, want := range map[string]string{"quick": "202 0s", "heeds": "503 5s", "gives-up": "503 5s", "streams": "begun and done 1h0m0s"} {
			began, answer := time.Now(), s.Ask("GET /"+how)
			assert.Equal(t, want, fmt.Sprint(answer.Brief(), " ", time.Since(began)))
			assert.Equal(t, "yes", answer.Header().Get("Own"))
		}
	})
}

func TestTimeoutAnswersWhileTheHandlerGoesOn(t *testing.T) {
	release := make(chan struct{})
	defer close(release)
	config, route := everywhere("Timeout", "after = 1ms", slow(release))
	res := sitetest.Start(t, config, route).Send("GET", "/deaf", "")
	assert.Equal(t, http.StatusServiceUnavailable, res.StatusCode)
	assert.JSONEq(t, `{"type": "about:blank", "title": "Service Unavailable", "status": 503, "detail": "the request took too long"}`, res.Text)
}

func TestRateLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		run := func(section string, clients ...string) (got string) {
			s := sitetest.New(t, filtered("RateLimit", "requests = 1, per = 1m, "+section))
			for _, client := range clients {
				got += s.Ask("GET /", client).Brief() + " "
			}
			return got
		}
		const a, b, c = "From: 192.0.2.1", "From: 192.0.2.2", "From: 192.0.2.3"
		assert.Equal(t, "ok 429 ok 429 ", run("", a, a, b, "X-Forwarded-For: 198.51.100.1"))
		assert.Equal(t, "ok 429 ok ", run("", "From: [2001:db8::1]", "From: [2001:db8::2]", "From: [2001:db8:1::1]"))
		assert.Equal(t, "ok ok 429 ", run("by = all, burst = 2", a, b, c))
		assert.Equal(t, "ok ok 429 ok 429 ", run(`by = "header:Key"`, "Key: 1", "Key: 2", "Key: 1", a, a))
		assert.Equal(t, "ok ok ok 429 ok ", run("maxClients = 2", a, b, c, c, a), "the oldest is forgotten")

		s := sitetest.New(t, filtered("RateLimit", "requests = 1, per = 1m"))
		s.Ask("GET /")
		time.Sleep(20500 * time.Millisecond)
		assert.Equal(t, "40", s.Ask("GET /").Header().Get("Retry-After"))
		time.Sleep(40 * time.Second)
		assert.Equal(t, "ok", s.Ask("GET /").Brief())
	})
}

func TestFavicon(t *testing.T) {
	const png = "\x89PNG\r\n\x1a\n..."
	s := sitetest.Start(t, `"registry:filters".f { main = fxkit.Favicon, verticleConfig.file = icon.png }, apiServer.filters = [f]`, fxtest.Resources(sitetest.Files("icon.png", png)))
	icon := s.Ask("GET /favicon.ico")
	assert.Equal(t, png+"image/png", icon.Brief()+icon.Header().Get("Content-Type"))
	assert.Equal(t, "304 404", s.Ask("GET /favicon.ico", "If-None-Match: "+icon.Header().Get("ETag")).Brief()+" "+s.Ask("GET /other").Brief())
	assert.ErrorContains(t, sitetest.Refusal(t, `"registry:routes".f { main = fxkit.Favicon, verticleConfig.file = gone.png }`), "gone.png")
}

func TestErrorPagesAreNegotiatedAndEscaped(t *testing.T) {
	s := sitetest.New(t, `"registry:routes".e.main = fxkit.ErrorPages, apiServer.failureHandlers = [{handler = e}]`, sitetest.Parts(
		fxserver.Route{Path: "/bad", Handler: func(c *gin.Context) { fxserver.Fail(c, fxserver.Errorf(http.StatusBadRequest, "<b>")) }},
		fxserver.Route{Path: "/moved", Handler: func(c *gin.Context) { fxserver.Fail(c, fxserver.Redirect(http.StatusFound, "/there")) }},
		fxserver.Route{Path: "/boom", Handler: func(*gin.Context) { panic("hidden") }},
	))
	for accept, want := range map[string]string{
		"text/html,*/*;q=0.8": `(?s)^text/html.*<h1>400 Bad Request</h1>\n<p>&lt;b&gt;`, "text/plain": "^text/plain.*400 Bad Request\n<b>\n$",
		"*/*": `^application/problem\+json.*"status":400`, "application/json": `^application/problem`, "image/png": `^application/problem`,
	} {
		answer := s.Ask("GET /bad", "Accept: "+accept)
		assert.Equal(t, http.StatusBadRequest, answer.Code)
		assert.Regexp(t, want, answer.Header().Get("Content-Type")+answer.Body.String())
		assert.NotContains(t, s.Ask("GET /boom", "Accept: "+accept).Body.String(), "hidden")
		assert.Equal(t, "302 /there", s.Ask("GET /moved", "Accept: "+accept).Brief())
	}
}

func TestCORSTakesNamesAsPeopleWriteThem(t *testing.T) {
	s := sitetest.New(t, filtered("CORS", `origins = ["HTTPS://Shop.Example:443"], originRegex = "https://pr-[0-9]+[.]test[.]example", methods = ["get, put"], headers = [" X-Trace "], credentials = true`))
	for origin, want := range map[string]string{
		"https://shop.example": "204", "https://pr-12.test.example": "204", "https://pr-12.test.example.evil.example": "403", "https://x.https://pr-1.test.example": "403",
	} {
		assert.Equal(t, want, s.Ask("OPTIONS /", "Origin: "+origin, "Access-Control-Request-Method: PUT", "Access-Control-Request-Headers: x-trace").Brief(), origin)
	}
	s = sitetest.New(t, filtered("CORS", `origins = ["*"], methods = ["*"]`))
	assert.Equal(t, "204", s.Ask("OPTIONS /", "Origin: https://a.example", "Access-Control-Request-Method: PUT").Brief())
	s = sitetest.New(t, filtered("CSRF", `trustedOrigins = ["https://Partner.example:443"]`))
	assert.Equal(t, "ok", s.Ask("PUT /", "Origin: https://partner.example").Brief())
}

// lateWriter begins the response when the chain has returned, as a compressing filter does.
func lateWriter(c *gin.Context) {
	c.Next()
	c.Writer.WriteHeaderNow()
}

func TestTimeoutFailsBeforeALaterFilterBeginsTheResponse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		timeout, err := filters.Timeout(filters.TimeoutConfig{})
		require.NoError(t, err)
		wait := func(c *gin.Context) { <-c.Request.Context().Done() }
		s := sitetest.New(t, "", sitetest.Parts(fxserver.Route{Path: "/", Filters: []fxserver.Filter{timeout, {Handler: lateWriter}}, Handler: wait}))
		assert.Equal(t, "503", s.Ask("GET /").Brief())
	})
}

func TestRateLimitByHost(t *testing.T) {
	s := sitetest.New(t, filtered("RateLimit", `requests = 1, per = 1h, by = "header:host"`))
	assert.Equal(t, "ok ok 429", s.Ask("GET http://a/").Brief()+" "+s.Ask("GET http://b/").Brief()+" "+s.Ask("GET http://A:80/").Brief())
}
