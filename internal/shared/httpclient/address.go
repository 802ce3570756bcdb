package httpclient

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"strconv"
	"strings"

	"github.com/fxkit/fxkit/internal/shared/tlsconf"
)

// Variables looks up an environment variable.
type Variables func(name string) (value string, set bool)

// Get returns a variable without the blanks around it, or "".
func (v Variables) Get(name string) string {
	value, _ := v(name)
	return strings.TrimSpace(value)
}

// Address is what the configuration says of where a server is.
type Address struct {
	Host string `json:"host"`
	Port uint16 `json:"port"`
	SSL  *bool  `json:"ssl"`
}

// Ambient is what the server's own variables, such as VAULT_ADDR, say.
type Ambient struct {
	// Variable is the name of the variable that holds Address.
	Variable, Address string
	// TLS is set if another variable asks for it.
	TLS bool
	// Token is set if the token comes from the variables.
	Token bool
}

// URL settles where the server is. The variables count where the configuration is silent, and as one
// set: whoever takes the address or the token from them takes their demand for TLS too.
func (a Address) URL(ambient Ambient, defaultPort uint16) (*url.URL, error) {
	silent := a.Host == "" && a.Port == 0
	u := &url.URL{Scheme: "http", Host: net.JoinHostPort(cmp.Or(a.Host, "localhost"), strconv.Itoa(int(cmp.Or(a.Port, defaultPort))))}
	if silent && ambient.Address != "" {
		var err error
		u, err = ambient.parse()
		if err != nil {
			return nil, err
		}
	}
	tlsDemanded := ambient.TLS || strings.HasPrefix(strings.ToLower(ambient.Address), "https://")
	sslOn, sslOff := a.SSL != nil && *a.SSL, a.SSL != nil && !*a.SSL
	usesVariables := ambient.Token || silent && ambient.Address != ""
	switch {
	case u.Scheme == "unix":
	case sslOff && tlsDemanded && usesVariables:
		return nil, fmt.Errorf(`"ssl" is false, but the address or the token comes from variables (%s and its kin) that ask for TLS; `+
			`remove "ssl", or give the host and the token in the configuration`, ambient.Variable)
	case sslOn, a.SSL == nil && tlsDemanded && (silent || ambient.Token):
		u.Scheme = "https"
	}
	return u, nil
}

func (a Ambient) parse() (*url.URL, error) {
	address := a.Address
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	u, err := url.Parse(strings.TrimSuffix(address, "/"))
	if err != nil || !isServerAddress(u) {
		return nil, fmt.Errorf("%s is not an address; write host:port, https://host:port or unix:///path", a.Variable)
	}
	return u, nil
}

func isServerAddress(u *url.URL) bool {
	isHTTP := u.Host != "" && (u.Scheme == "http" || u.Scheme == "https")
	return u.User == nil && (isHTTP || u.Scheme == "unix")
}

// Unreachable keeps a missing socket or file from passing for a store's answer that it has nothing.
func Unreachable(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return errors.New(err.Error())
	}
	return err
}

// ReadToken returns the content of a file, without the blanks around it.
func ReadToken(file string) (string, error) {
	contents, err := tlsconf.Gather([]string{file}, nil)
	if err != nil {
		return "", Unreachable(err)
	}
	token := strings.TrimSpace(strings.TrimPrefix(string(contents[0]), "\ufeff"))
	if token == "" {
		return "", fmt.Errorf("%s is empty", file)
	}
	return token, nil
}
