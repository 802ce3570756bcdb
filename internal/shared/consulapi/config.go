package consulapi

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/hashicorp/consul/api"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/shared/httpclient"
)

// Config says where the agent is.
type Config struct {
	httpclient.Address
	ACLToken   fxconf.Secret `json:"aclToken"`
	DC         string        `json:"dc"`
	Timeout    time.Duration `json:"timeout" validate:"gte=0"`
	OldTimeout time.Duration `json:"timeoutMs" validate:"gte=0"`
	// Wait is how long a query blocks. Consul adds up to a sixteenth, and a proxy usually gives up after 60 s.
	Wait time.Duration `json:"wait" default:"50s" validate:"min=100ms,max=10m"`
	httpclient.Options
}

// Open reads the certificates, and sends nothing. Consul's own variables fill in what the configuration leaves out.
func (c Config) Open(variables httpclient.Variables) (*Client, error) {
	ambient := httpclient.Ambient{Variable: api.HTTPAddrEnvName, Address: variables.Get(api.HTTPAddrEnvName)}
	var err error
	ambient.TLS, err = strconv.ParseBool(cmp.Or(variables.Get(api.HTTPSSLEnvName), "false"))
	if err != nil {
		return nil, errors.New(api.HTTPSSLEnvName + " must be true or false")
	}
	token := c.ACLToken.Reveal()
	if token == "" {
		token, err = ambientToken(variables)
		if err != nil {
			return nil, err
		}
		ambient.Token = token != ""
	}
	agent, err := c.URL(ambient, 8500)
	if err != nil {
		return nil, err
	}
	transport, err := c.Reach(agent, variables, "CONSUL")
	if err != nil {
		return nil, err
	}
	transport.Transport = withToken{transport.Transport, token}
	client, err := api.NewClient(&api.Config{Address: httpclient.Base(agent), Scheme: "http", Datacenter: c.DC, Token: token, HttpClient: transport})
	return &Client{
		Client: client, Anonymous: token == "", address: cmp.Or(agent.Host, agent.Path),
		timeout: cmp.Or(c.Timeout, c.OldTimeout, 5*time.Second), wait: c.Wait,
	}, err
}

func ambientToken(variables httpclient.Variables) (string, error) {
	file := variables.Get(api.HTTPTokenFileEnvName)
	if file == "" {
		return variables.Get(api.HTTPTokenEnvName), nil
	}
	token, err := httpclient.ReadToken(file)
	if err != nil {
		return "", fmt.Errorf("%s: %w", api.HTTPTokenFileEnvName, err)
	}
	return token, nil
}

// withToken has the last word on the token, since the library takes one from the process's variables by itself.
type withToken struct {
	http.RoundTripper
	token string
}

func (t withToken) RoundTrip(req *http.Request) (*http.Response, error) {
	const header = "X-Consul-Token"
	req = req.Clone(req.Context())
	req.Header.Del(header)
	if t.token != "" {
		req.Header.Set(header, t.token)
	}
	return t.RoundTripper.RoundTrip(req)
}
