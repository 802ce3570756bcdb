package session_test

import (
	"context"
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
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/session"
	"github.com/fxkit/fxkit/fxserver/session/sessiontest"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/sitetest"
)

const cart = session.Key[[]string]("cart")

// shop does each action in the path, and then shows the cart.
func shop(t *testing.T, config string, store session.Store) sitetest.Site {
	act := func(c *gin.Context) (err error) {
		for _, action := range strings.Fields(strings.ReplaceAll(c.Param("*"), "/", " ")) {
			switch items, _ := cart.Get(c); action {
			case "renew":
				err = session.Renew(c)
			case "destroy":
				err = session.Destroy(c.Request.Context())
			case "empty":
				err = cart.Delete(c)
			case "huge":
				err = cart.Set(c, []string{strings.Repeat("x", 64<<10)})
			default:
				err = cart.Set(c, append(items, action))
			}
		}
		if items, _ := cart.Get(c); err == nil {
			c.String(http.StatusOK, "%v", items)
		}
		return err
	}
	return sitetest.New(t, `"registry:filters" { s.main = fxkit.Session, t.main = fxkit.Timeout }, apiServer.filters = [s, t], `+config,
		sitetest.Parts(fxserver.Route{Path: "/*", Handler: fxserver.Handle(act)}), fxtest.With(fx.Provide(func() session.Store { return store })))
}

func TestASessionsLife(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := session.NewMemory(1 << 20)
		s := shop(t, "", store)
		assert.Empty(t, s.Ask("GET /empty/renew/destroy").Header()["Set-Cookie"])
		assert.Zero(t, store.Len(), "none is created until it is used")

		first := s.Ask("GET /tea/renew", "Cookie: fxkit_session=planted")
		require.Len(t, first.Header()["Set-Cookie"], 1)
		assert.Regexp(t, `^fxkit_session=[A-Z2-7]{26}; Path=/; HttpOnly; SameSite=Lax$`, first.Header().Get("Set-Cookie"))
		assert.Equal(t, "no-store", first.Header().Get("Cache-Control"))
		_, err := store.Load(t.Context(), strings.TrimPrefix(first.Cookie(), "Cookie: fxkit_session="), time.Hour)
		require.ErrorIs(t, err, session.ErrNotFound, "the store never sees the cookie")
		for range 3 {
			time.Sleep(29 * time.Minute)
			assert.Equal(t, "[tea]", s.Ask("GET /", first.Cookie()).Brief())
		}
		assert.Equal(t, "500", s.Ask("GET /huge", first.Cookie()).Brief())

		second := s.Ask("GET /milk/renew", first.Cookie())
		assert.Equal(t, "[] [tea milk]", s.Ask("GET /", first.Cookie()).Brief()+" "+s.Ask("GET /", second.Cookie()).Brief())
		assert.Contains(t, s.Ask("GET /destroy", second.Cookie()).Header().Get("Set-Cookie"), "Max-Age=0")
		assert.Zero(t, store.Len())

		third := s.Ask("GET /tea")
		time.Sleep(30 * time.Minute)
		assert.Equal(t, "[]", s.Ask("GET /", third.Cookie()).Brief())
	})
}

func TestTheCookie(t *testing.T) {
	s := shop(t, "s { cookie = id, path = /shop, sameSite = strict }", nil)
	for _, answer := range []sitetest.Answer{s.Ask("GET https://shop.example/tea"), s.Ask("GET /tea", "X-Forwarded-Proto: https")} {
		assert.Regexp(t, `^id=\w+; Path=/shop; HttpOnly; Secure; SameSite=Strict$`, answer.Header().Get("Set-Cookie"))
	}
	for section, want := range map[string]string{"sameSite = none": `unless "secure" is true`, "sameSite = loose": "lax, strict or none", `cookie = "a b"`: "invalid"} {
		assert.ErrorContains(t, sitetest.Refusal(t, `"registry:filters".s { main = fxkit.Session, verticleConfig {`+section+"} }"), want)
	}
}

// flaky fails one method.
type flaky struct {
	session.Store
	broken string
}

func (f *flaky) fail(method string, err error) error {
	if f.broken == method {
		return errors.New("the store is down")
	}
	return err
}

func (f *flaky) Create(ctx context.Context, id string, values map[string]string, idle time.Duration) error {
	return f.fail("Create", f.Store.Create(ctx, id, values, idle))
}

func (f *flaky) Load(ctx context.Context, id string, idle time.Duration) (map[string]string, error) {
	values, err := f.Store.Load(ctx, id, idle)
	if f.broken == "logged out meanwhile" {
		err = f.Delete(ctx, id)
	}
	return values, f.fail("Load", err)
}

func (f *flaky) Set(ctx context.Context, id, key, value string) error {
	return f.fail("Set", f.Store.Set(ctx, id, key, value))
}

func (f *flaky) Delete(ctx context.Context, id string) error {
	return f.fail("Delete", f.Store.Delete(ctx, id))
}

func TestAnOutageIsA503(t *testing.T) {
	store := &flaky{Store: session.NewMemory(1 << 20)}
	s := shop(t, "", store)
	for method, path := range map[string]string{"Load": "/", "Set": "/milk", "Create": "/renew", "Delete": "/destroy"} {
		store.broken = ""
		cookie := s.Ask("GET /tea").Cookie()
		store.broken = method
		assert.Equal(t, "503", s.Ask("GET "+path, cookie).Brief(), method)
	}
	assert.Len(t, s.Logged("the store is down"), 4)
}

func TestASlowRequestDoesNotBringADestroyedSessionBack(t *testing.T) {
	for _, path := range []string{"/milk", "/renew"} {
		store := &flaky{Store: session.NewMemory(1 << 20)}
		s := shop(t, "", store)
		cookie := s.Ask("GET /tea").Cookie()
		store.broken = "logged out meanwhile"
		late := s.Ask("GET "+path, cookie)
		store.broken = ""
		assert.Equal(t, "[]", s.Ask("GET /", cookie).Brief())
		if path == "/renew" {
			assert.Equal(t, "[]", s.Ask("GET /", late.Cookie()).Brief())
		}
	}
}

func TestTheMemoryStore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sessiontest.Run(t, sessiontest.Fixture{Store: session.NewMemory(1 << 20)})

		store := session.NewMemory(10_000)
		lc := fxtest.NewLifecycle(t)
		lc.Add(store)
		lc.Start()
		for i := range 1000 {
			require.NoError(t, store.Create(t.Context(), fmt.Sprint(i), nil, time.Hour))
			_, err := store.Load(t.Context(), "0", time.Hour)
			require.NoError(t, err, "one that is in use stays")
		}
		assert.InDelta(t, 15, store.Len(), 5)
		time.Sleep(time.Hour + 2*time.Minute)
		assert.Zero(t, store.Len())
	})
}

func TestARequestWithTheOldCookieDoesNotReplaceTheNewOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := session.NewMemory(1 << 20)
		resume := make(chan struct{})
		s := sitetest.New(t, `"registry:filters".s.main = fxkit.Session, apiServer.filters = [s]`,
			fxtest.With(fx.Provide(func() session.Store { return store })), sitetest.Parts(
				fxserver.Route{Path: "/renew", Handler: fxserver.Handle(func(c *gin.Context) error { return session.Renew(c) })},
				fxserver.Route{Path: "/:item", Handler: fxserver.Handle(func(c *gin.Context) error {
					if c.Param("item") == "slow" {
						<-resume
					}
					return cart.Set(c, []string{c.Param("item")})
				})}))
		old := s.Ask("GET /tea").Cookie()
		underWay := make(chan sitetest.Answer)
		go func() { underWay <- s.Ask("GET /slow", old) }()
		synctest.Wait()
		s.Ask("GET /renew", old)
		assert.Equal(t, 1, store.Len())

		inTransit := s.Ask("GET /milk", old)
		time.Sleep(time.Minute)
		close(resume)
		for _, late := range []sitetest.Answer{inTransit, <-underWay} {
			assert.Equal(t, "409", late.Brief())
			assert.Empty(t, late.Header()["Set-Cookie"])
		}
		assert.NotEmpty(t, s.Ask("GET /milk", old).Header()["Set-Cookie"], "a browser that never got the new cookie begins again")
	})
}

func TestABusySessionEndsAtItsLifetime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := session.NewMemory(1 << 20)
		before := shop(t, "", store).Ask("GET /tea").Cookie()
		s := shop(t, "s.maxLifetime = 1h", store)
		cookie := s.Ask("GET /tea").Cookie()
		for minutes := 25; minutes <= 100; minutes += 25 {
			time.Sleep(25 * time.Minute)
			if minutes == 50 {
				cookie = s.Ask("GET /renew", cookie).Cookie()
			}
			assert.Equal(t, minutes < 60, s.Ask("GET /", cookie).Brief() == "[tea]", "after %d minutes", minutes)
			assert.Equal(t, minutes < 25+60, s.Ask("GET /", before).Brief() == "[tea]", "one from before the limit counts from its next request")
		}
		assert.Zero(t, store.Len())
	})
}
