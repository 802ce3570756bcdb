package grpcserver

import (
	"errors"
	"fmt"
	"time"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/fxserver/internal/listen"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// config is a server's section.
type config struct {
	Host string `json:"host" default:"0.0.0.0"`
	Port uint16 `json:"port" default:"50051"`
	listen.Security

	MaxReceiveSize fxconf.ByteSize `json:"maxReceiveSize" default:"4MiB" validate:"gt=0,lte=2147483647"`
	MaxSendSize    fxconf.ByteSize `json:"maxSendSize" default:"16MiB" validate:"gt=0,lte=2147483647"`
	MaxHeaderSize  fxconf.ByteSize `json:"maxHeaderSize" default:"64KiB" validate:"gt=0,lte=2147483647"`
	MaxStreams     uint32          `json:"maxConcurrentStreams" default:"1000" validate:"gt=0"`
	HeaderTimeout  time.Duration   `json:"headerTimeout" default:"10s" validate:"gt=0"`
	StopDelay      time.Duration   `json:"stopDelay" validate:"gte=0"`

	// These follow reloads.
	Registry   string      `json:"registry" default:"grpc"`
	Reflection bool        `json:"reflection"`
	Auth       *authConfig `json:"auth"`
}

type authConfig struct {
	// Provider is an id in registry:auth, or empty for each in turn.
	Provider string `json:"provider"`
	// Public and the keys of Require are services or methods, as in "shop.Orders" and "shop.Orders/Get".
	Public  []string             `json:"public"`
	Require map[string]auth.Rule `json:"require"`
}

func (c *config) Validate() error { return c.Check() }

func followedKeys() []string { return []string{"registry", "reflection", "auth"} }

// readConfig lets a test do without a section, unless it has had one.
func readConfig(root fxconf.Value, server string, optional bool) (c config, at fxconf.Value, _ error) {
	at, err := root.Section(fxconf.Path(server))
	if err != nil {
		return c, at, err
	}
	if !at.Exists() && !optional {
		err = at.Errorf(`the server has no section; add one, as in {%q: {"port": 50051}}`, server)
		if near, found := spelling.Nearest(server, root.Keys()); found && near != server {
			err = fmt.Errorf("%w; is %q misspelled?", err, near)
		}
	}
	// A reference that is not set must not turn a guard off, or open the port to all.
	err = errors.Join(err, at.Decode(&c, fxconf.RequireResolved()))
	return c, at, err
}
