package auth

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/internal/web"
	"github.com/fxkit/fxkit/fxserver/session"
)

// returnCookie remembers where an anonymous user wanted to go, so that they need no session yet.
const returnCookie, maxReturnURL = "fxkit_return", 2048

func remember(c *gin.Context, address string, seconds int) {
	http.SetCookie(c.Writer, &http.Cookie{ //nolint:gosec // it is Secure under TLS
		Name: returnCookie, Value: url.QueryEscape(address), Path: "/", MaxAge: seconds,
		HttpOnly: true, SameSite: http.SameSiteLaxMode, Secure: web.IsTLS(c.Request),
	})
}

func checkLocal(addresses ...string) error {
	for _, address := range addresses {
		if address != "" && !web.IsLocal(address) {
			return fmt.Errorf("%q must be a path on this site, starting with /", address)
		}
	}
	return nil
}

// redirect does not clean the address as http.Redirect would, which can turn a local one into another site's.
func redirect(c *gin.Context, status int, address string) {
	c.Header("Location", address)
	c.Header("Cache-Control", "no-store")
	c.AbortWithStatus(status)
}

// RedirectConfig says where the login form is.
type RedirectConfig struct {
	// LoginPage defaults to /loginpage.
	LoginPage string `json:"loginPage"`
}

// Redirect sends an anonymous user to the login page, and has [Login] bring them back afterwards.
// A request that is not a GET or a HEAD could not be repeated, and gets 401.
func Redirect(config RedirectConfig) (fxserver.Filter, error) {
	page := cmp.Or(config.LoginPage, "/loginpage")
	return fxserver.Filter{Name: "login-redirect", Needs: []string{web.Session}, Meta: web.Guard{}, Handler: func(c *gin.Context) {
		_, known := Current(c)
		switch r := c.Request; {
		case known:
			c.Header("Cache-Control", "no-store") // so that Back shows nothing after logging out
		case r.Method != http.MethodGet && r.Method != http.MethodHead:
			fxserver.Fail(c, unauthorized(c, nil))
		default:
			// Not for a page's images and scripts.
			if mode := r.Header.Get("Sec-Fetch-Mode"); (mode == "" || mode == "navigate") && len(url.QueryEscape(r.URL.RequestURI())) <= maxReturnURL {
				remember(c, r.URL.RequestURI(), 3600)
			}
			redirect(c, http.StatusFound, page)
		}
	}}, checkLocal(page)
}

// LoginConfig describes the login form.
type LoginConfig struct {
	// The form's fields default to username, password and return_url.
	NameField     string `json:"nameField"`
	PasswordField string `json:"passwordField"`
	ReturnField   string `json:"returnField"`
	// Home is where a user goes who was not on their way elsewhere. Default: /.
	Home string `json:"home"`
	// FailurePage is where wrong credentials lead. Without it they get 401.
	FailurePage string `json:"failurePage"`
}

// Login returns the route POST /login, which signs in the user of a form. Then it redirects
// to the form's return field, or to where [Redirect] stopped them, if that is on this site.
// Guard it with the filters CSRF and RateLimit.
func Login(provider Provider, config LoginConfig) (fxserver.Route, error) {
	if provider == nil {
		return fxserver.Route{}, errNoProvider
	}
	return formRoute("login", func(c *gin.Context) error {
		if _, err := fxserver.Params(c); err != nil { // it reads the form within the body's limits
			return err
		}
		user, err := authenticate(c, provider, Credentials{
			Name: c.PostForm(cmp.Or(config.NameField, "username")), Password: fxconf.NewSecret(c.PostForm(cmp.Or(config.PasswordField, "password"))),
		})
		if errors.Is(err, ErrBadCredentials) && config.FailurePage != "" {
			redirect(c, http.StatusSeeOther, config.FailurePage)
			return nil
		} else if err != nil {
			return err
		}
		if err := SignIn(c, user); err != nil {
			return err
		}
		remembered, err := c.Cookie(returnCookie)
		if err == nil {
			remember(c, "", -1)
		}
		target := cmp.Or(c.PostForm(cmp.Or(config.ReturnField, "return_url")), remembered)
		if !web.IsLocal(target) {
			target = cmp.Or(config.Home, "/")
		}
		redirect(c, http.StatusSeeOther, target)
		return nil
	}), checkLocal(config.Home, config.FailurePage)
}

// LogoutConfig says where to go afterwards.
type LogoutConfig struct {
	// Home defaults to /.
	Home string `json:"home"`
}

// Logout returns the route POST /logout, which destroys the session.
func Logout(config LogoutConfig) (fxserver.Route, error) {
	return formRoute("logout", func(c *gin.Context) error {
		err := session.Destroy(c)
		if err == nil {
			redirect(c, http.StatusSeeOther, cmp.Or(config.Home, "/"))
		}
		return err
	}), checkLocal(config.Home)
}

// formRoute insists on POST wherever it is routed, since CSRF protection lets a GET through.
func formRoute(id string, handle func(*gin.Context) error) fxserver.Route {
	return fxserver.Route{ID: id, Methods: []string{http.MethodPost}, Path: "/" + id, Needs: []string{web.Session}, Handler: fxserver.Handle(func(c *gin.Context) error {
		if c.Request.Method != http.MethodPost {
			return &fxserver.Error{Status: http.StatusMethodNotAllowed, Header: http.Header{"Allow": {http.MethodPost}}}
		}
		return handle(c)
	})}
}
