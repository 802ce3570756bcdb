package vault

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"strings"
	"time"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/shared/httpclient"
)

// server says where Vault is, and how to log in.
type server struct {
	httpclient.Address
	Namespace string        `json:"namespace"`
	Timeout   time.Duration `json:"timeout" default:"5s" validate:"gt=0"`
	httpclient.Options
	credentials

	LeaseDuration int           `json:"lease-duration" validate:"gte=0"`
	RenewWindow   time.Duration `json:"renew-window" default:"1m" validate:"gte=0"`
	Refresh       time.Duration `json:"refresh" default:"1m" validate:"gt=0"`
}

type credentials struct {
	Token       fxconf.Secret `json:"token"`
	TokenFile   string        `json:"token-file"`
	Backend     string        `json:"auth-backend" default:"token" validate:"oneof=token approle userpass cert certs kubernetes jwt"`
	BackendPath string        `json:"auth-path"`
	AppRole     struct {
		RoleID   fxconf.Secret `json:"role-id"`
		SecretID fxconf.Secret `json:"secret-id"`
	} `json:"approle"`
	User struct {
		Name     string        `json:"username"`
		Password fxconf.Secret `json:"password"`
	} `json:"user-credentials"`
	Kubernetes   signedLogin    `json:"kubernetes"`
	JWT          signedLogin    `json:"jwt"`
	TokenRequest map[string]any `json:"token-request"`
}

// signedLogin is a login with a JWT.
type signedLogin struct {
	Role string        `json:"role"`
	JWT  fxconf.Secret `json:"jwt"`
	File string        `json:"jwt-file"`
}

const serviceAccountFile = "/var/run/secrets/kubernetes.io/serviceaccount/token"

// logsIn reports whether tokens come from a login, so that one which ends can be replaced.
func (c credentials) logsIn() bool {
	return c.Token.Reveal() == "" && c.TokenFile == "" && (c.Backend != "token" || c.TokenRequest != nil)
}

func (c credentials) check() error {
	switch {
	case c.Token.Reveal() != "" && c.TokenFile != "":
		return errors.New(`set either "token" or "token-file", not both`)
	case !c.logsIn() && c.Token.Reveal() == "" && c.TokenFile == "":
		return errors.New(`there are no credentials; set "token", "token-file" or VAULT_TOKEN, or "auth-backend" and its keys`)
	case c.logsIn() && c.Backend == "kubernetes" && c.Kubernetes.Role == "":
		return errors.New(`a login with kubernetes needs "kubernetes": {"role": ...}`)
	case c.logsIn() && c.Backend == "jwt" && c.JWT.JWT.Reveal() == "" && c.JWT.File == "":
		return errors.New(`a login with jwt needs "jwt": {"role": ..., "jwt-file": ...}, or "jwt" in place of the file`)
	}
	return nil
}

// login is the request that gives a token.
type login struct {
	Path   string
	Body   map[string]any
	Parent string // the token that it is made with, if any
}

// login reads a JWT's file anew each time, since Kubernetes rotates it.
func (c credentials) login() (login, error) {
	l := c.loginWithoutFile()
	signed := map[string]signedLogin{"kubernetes": c.Kubernetes, "jwt": c.JWT}
	if s, ok := signed[c.Backend]; ok && s.JWT.Reveal() == "" {
		jwt, err := httpclient.ReadToken(cmp.Or(s.File, serviceAccountFile))
		if err != nil {
			return l, fmt.Errorf(`"jwt-file": %w`, err)
		}
		l.Body["jwt"] = jwt
	}
	return l, nil
}

func (c credentials) loginWithoutFile() login {
	path := "auth/" + strings.Trim(cmp.Or(c.BackendPath, strings.Replace(c.Backend, "certs", "cert", 1)), "/") + "/login"
	switch c.Backend {
	case "approle":
		return login{Path: path, Body: map[string]any{"role_id": c.AppRole.RoleID.Reveal(), "secret_id": c.AppRole.SecretID.Reveal()}}
	case "userpass":
		return login{Path: path + "/" + c.User.Name, Body: map[string]any{"password": c.User.Password.Reveal()}}
	case "kubernetes":
		return login{Path: path, Body: map[string]any{"role": c.Kubernetes.Role, "jwt": c.Kubernetes.JWT.Reveal()}}
	case "jwt":
		return login{Path: path, Body: map[string]any{"role": c.JWT.Role, "jwt": c.JWT.JWT.Reveal()}}
	case "token":
		body := maps.Clone(c.TokenRequest)
		parent, _ := body["token"].(string)
		delete(body, "token")
		return login{Path: "auth/token/create", Body: body, Parent: parent}
	}
	return login{Path: path}
}

// sessions holds the logins of one configuration, by server and credentials.
// Stores share one, since a secret id may be good for a single login.
type sessions map[string]*session

// open sends nothing. Vault's own variables fill in what the configuration leaves out.
func (all sessions) open(s server, variables httpclient.Variables, warning string) (*store, error) {
	ambient := httpclient.Ambient{Variable: "VAULT_ADDR", Address: variables.Get("VAULT_ADDR")}
	if !s.logsIn() && s.Token.Reveal() == "" && s.TokenFile == "" {
		s.Token = fxconf.NewSecret(variables.Get("VAULT_TOKEN"))
		ambient.Token = true
	}
	s.Namespace = cmp.Or(s.Namespace, variables.Get("VAULT_NAMESPACE"))
	if err := s.check(); err != nil {
		return nil, err
	}
	address, err := s.URL(ambient, 8200)
	if err != nil {
		return nil, err
	}
	c, err := newClient(s, address, variables)
	if err != nil {
		return nil, err
	}
	identity, err := s.identity(c.address)
	if err != nil {
		return nil, err
	}
	if all[identity] == nil {
		all[identity] = &session{client: c, credentials: s.credentials, increment: s.LeaseDuration, window: s.RenewWindow}
	}
	return &store{client: c, session: all[identity], refresh: s.Refresh, warning: warning}, nil
}

// identity is the same for two stores if Vault would take them for the same user. It holds secrets.
func (s server) identity(address string) (string, error) {
	parts := []any{address, strings.Trim(s.Namespace, "/"), s.Token.Reveal(), s.TokenFile}
	if s.logsIn() {
		parts = append(parts, s.loginWithoutFile(), s.Kubernetes.File, s.JWT.File)
	}
	if strings.HasPrefix(s.Backend, "cert") {
		own, err := s.Certificates()
		if err != nil {
			return "", err
		}
		for _, cert := range own {
			parts = append(parts, cert.Certificate)
		}
	}
	text, err := json.Marshal(parts)
	return string(text), err
}
