package auth_test

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/bcrypt"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/fxserver/session"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/sitetest"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// people all have the password "secret".
func people() string {
	return fmt.Sprintf(`
		"registry:auth".users.main = fxkit.Users
		users { ada { passwordHash = %q, authorities = [staff, admin] }, bo { passwordHash = %[1]q, authorities = [staff, audit] }, cy.passwordHash = %[1]q }
		users.robot.apiKeyHashes = ["%x"]
		"registry:filters" { basic.main = fxkit.BasicAuth, key.main = fxkit.APIKeyAuth, can.main = fxkit.Authorize, session.main = fxkit.Session, login.main = fxkit.LoginRedirect }
		"registry:routes" { in.main = fxkit.Login, out.main = fxkit.Logout }
	`, must(bcrypt.GenerateFromPassword([]byte("secret"), bcrypt.MinCost)), sha256.Sum256([]byte("robot-key")))
}

func basic(pair string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(pair))
}

func TestSchemes(t *testing.T) {
	s := sitetest.New(t, people()+`apiServer.routes = [
		{id = who, urlPath = /basic, filters = [{name = basic, conf.realm = "the \"shop\""}]}
		{id = who, urlPath = /key, filters = [key]}
		{id = who, urlPath = /either, filters = [{name = basic, conf.optional = true}, {name = key, conf.optional = true}, can]}
	]`)
	for _, c := range [][3]string{
		{"/basic", basic("ada:secret"), "ok ada"}, {"/basic", basic("ada:wrong"), "401"}, {"/basic", basic("nobody:secret"), "401"}, {"/basic", "", "401"},
		{"/basic", basic("robot:"), "401"}, {"/basic", basic("robot:secret"), "401"}, {"/basic", basic(":"), "401"}, {"/basic", "Authorization: Basic !", "401"},
		{"/basic", "X-Api-Key: robot-key", "401"}, {"/key", "X-Api-Key: robot-key", "ok robot"}, {"/key", "X-Api-Key: robot", "401"}, {"/key?key=robot-key", "", "401"},
		{"/key", fmt.Sprintf("X-Api-Key: %x", sha256.Sum256([]byte("robot-key"))), "401"},
		{"/either", basic("bo:secret"), "ok bo"}, {"/either", "X-Api-Key: robot-key", "ok robot"}, {"/either", basic("bo:x"), "401"},
	} {
		assert.Equal(t, c[2], s.Ask("GET "+c[0], c[1]).Brief(), c)
	}
	assert.Equal(t, []string{`Basic realm="the \"shop\""`}, s.Ask("GET /basic").Header().Values("WWW-Authenticate"))
	assert.Equal(t, []string{`Basic realm="restricted"`, `ApiKey realm="restricted"`}, s.Ask("GET /either").Header().Values("WWW-Authenticate"))
}

func TestRequirementsAddUp(t *testing.T) {
	s := sitetest.New(t, people()+`apiServer { filters = [{name = basic, conf.optional = true}], routes = [
		{id = who, urlPath = /user, filters = [can]}
		{urlPath = /staff, filters = [{name = can, conf.allOf = [staff]}], routes = [
			{id = who, urlPath = /any, filters = [{name = can, conf.anyOf = [admin, audit]}]}
			{id = who, urlPath = /all, filters = [{name = can, conf.allOf = [admin, staff]}]}
		]}
	] }`)
	for path, want := range map[string]string{"/user": "401,ok cy,ok bo,ok ada", "/staff/any": "401,403,ok bo,ok ada", "/staff/all": "401,403,403,ok ada"} {
		var got []string
		for _, header := range []string{"", basic("cy:secret"), basic("bo:secret"), basic("ada:secret")} {
			got = append(got, s.Ask("GET "+path, header).Brief())
		}
		assert.Equal(t, want, strings.Join(got, ","))
	}
}

func TestAProviderThatIsDownIsNoWrongPassword(t *testing.T) {
	down := auth.ProviderFunc(func(context.Context, auth.Credentials) (auth.User, error) {
		return auth.User{}, errors.New("no directory")
	})
	s := sitetest.New(t, "", sitetest.Parts(must(auth.Basic(down, auth.SchemeConfig{}))))
	assert.Equal(t, "503", s.Ask("GET /", basic("ada:hunter2")).Brief())
	assert.Len(t, s.Logged("no directory"), 1)
	assert.Empty(t, s.Logged("hunter2"))
}

func TestUsersFollowReloads(t *testing.T) {
	var store fxconf.Memory
	require.NoError(t, store.Set(struct{}{}))
	s := sitetest.New(t, "", fxtest.Text(people()+`apiServer.routes = [{id = who, urlPath = /, filters = [basic]}]`), fxtest.Config(fxconf.AddStore(&store)))
	require.NoError(t, store.Set(gin.H{"users": gin.H{"ada": nil}}))
	require.NoError(t, s.Config().Reload(t.Context()))
	assert.Equal(t, "401 ok bo", s.Ask("GET /", basic("ada:secret")).Brief()+" "+s.Ask("GET /", basic("bo:secret")).Brief())
}

func portal(t *testing.T) sitetest.Site {
	const note = session.Key[string]("note")
	return sitetest.New(t, people()+`apiServer { filters = [session], routes = [
		{id = who, urlPath = "/private/*", filters = [login]}, {id = in, urlPath = /login}, {id = out, urlPath = /logout}] }`,
		sitetest.Parts(fxserver.Route{Path: "/note", Handler: func(c *gin.Context) {
			old, _ := note.Get(c)
			require.NoError(t, note.Set(c, "kept"))
			_, _ = c.Writer.WriteString(old)
		}}))
}

func TestLoggingInAndOut(t *testing.T) {
	s := portal(t)
	stopped := s.Ask("GET /private/a%20b?c=d+e")
	assert.Equal(t, "302 /loginpage", stopped.Brief())
	assert.NotContains(t, stopped.Cookie(), "session", "a stranger costs no session")
	assert.Equal(t, "401", s.Ask("POST /private/").Brief())
	for request, want := range map[string]string{
		"POST /login username=ada&password=wrong": "401", "POST /login?username=ada&password=secret x=1": "401", "GET /login": "405", "GET /logout": "405",
	} {
		assert.Equal(t, want, s.Ask(request).Brief(), request)
	}

	before := s.Ask("GET /note").Cookie()
	in := s.Ask("POST /login username=ada&password=secret", stopped.Cookie(), before)
	assert.Equal(t, "303 /private/a%20b?c=d+e", in.Brief())
	assert.Equal(t, "ok ada kept", s.Ask("GET /private/", in.Cookie()).Brief()+" "+s.Ask("GET /note", in.Cookie()).Brief())
	assert.Equal(t, "302 /loginpage", s.Ask("GET /private/", before).Brief(), "the id from before the login is worthless")

	other := s.Ask("POST /login username=bo&password=secret", in.Cookie())
	assert.Empty(t, s.Ask("GET /note", other.Cookie()).Brief(), "another user inherits nothing")
	assert.Equal(t, "303 /", s.Ask("POST /logout", other.Cookie()).Brief())
	assert.Equal(t, "302 /loginpage", s.Ask("GET /private/", other.Cookie()).Brief())
}

func TestALoginLeadsOnlyToThisSite(t *testing.T) {
	s := portal(t)
	for _, target := range []string{"https://other.example", "//other.example", `/\other.example`, "/\t/other.example", "javascript:alert(1)", "/a\r\nSet-Cookie: x=y", "other.example"} {
		assert.Equal(t, "303 /", s.Ask("POST /login username=ada&password=secret&return_url="+url.QueryEscape(target)).Brief(), target)
		assert.Equal(t, "303 /", s.Ask("POST /login username=ada&password=secret", "Cookie: fxkit_return="+url.QueryEscape(target)).Brief(), target)
	}
	assert.Equal(t, "303 /here", s.Ask("POST /login username=ada&password=secret&return_url=/here").Brief())
}

func TestWhatCannotWorkFailsTheStart(t *testing.T) {
	for config, want := range map[string]string{
		`apiServer.filters = [login, session]`:                             `the server: "login" needs a session, but no filter before it gives one`,
		`apiServer.routes = [{id = in, urlPath = /login}]`:                 `ANY /login: "in" needs a session`,
		`apiServer.routes = [{id = who, urlPath = /, filters = [can]}]`:    `"can" needs a user`,
		`apiServer.filters = [session, {name = can, conf.anyOf = []}]`:     "anyOf is empty",
		`apiServer.filters = [session, {name = can, conf.anyof = [x]}]`:    `did you mean "anyOf"?`,
		`apiServer.filters = [{name = basic, conf.provider = usres}]`:      `no provider "usres"; did you mean "users"?`,
		`apiServer.filters = [session, login], login.loginPage = "//else"`: "must be a path on this site",
		`users.ada.passwordHash = hunter2`:                                 "ada: passwordHash is not a bcrypt hash",
		`users.ada.apiKeyHashes = [hunter2]`:                               "must be 64 hex digits",
		`users.ada.password = hunter2`:                                     "users.ada.password: unknown key",
		`"registry:auth".users.enabled = false`:                            "registry:auth has no provider",
	} {
		err := sitetest.Refusal(t, people()+config)
		require.ErrorContains(t, err, want)
		assert.NotContains(t, err.Error(), "hunter2")
	}
	assert.NoError(t, sitetest.Refusal(t, people()+`apiServer.routes = [{id = who, urlPath = "/*", filters = [session]}, {id = in, urlPath = /login}]`),
		"an earlier route may pass on")
}

func TestASignInWithAnExpiredCookieIsNotUndone(t *testing.T) {
	const seen, expired = session.Key[bool]("seen"), "Cookie: fxkit_session=expired"
	s := sitetest.New(t, `"registry:filters".s.main = fxkit.Session, apiServer.filters = [s]`, sitetest.Parts(
		fxserver.Route{Path: "/in", Handler: fxserver.Handle(func(c *gin.Context) error { return auth.SignIn(c, auth.User{Name: "ada"}) })},
		fxserver.Route{Path: "/late", Handler: fxserver.Handle(func(c *gin.Context) error { return errors.Join(session.Renew(c), seen.Set(c, true)) })},
	))
	for range 2 { // as after a double click
		assert.NotEmpty(t, s.Ask("GET /in", expired).Header()["Set-Cookie"])
	}
	assert.Equal(t, "409", s.Ask("GET /late", expired).Brief())
}
