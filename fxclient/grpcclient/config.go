package grpcclient

import (
	"cmp"
	"encoding/json"
	"errors"
	"maps"
	"time"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxsd"
	"github.com/fxkit/fxkit/internal/shared/tlsconf"
)

type config struct {
	ServiceName     string         `json:"serviceName"`
	ServiceTags     []string       `json:"serviceTags"`
	ServiceLocation *fxsd.Location `json:"serviceLocation"`

	// SSL has TLS used also for an instance that does not ask for it.
	SSL        bool   `json:"ssl"`
	ServerName string `json:"serverName"`
	tlsconf.Options

	ConnectTimeout time.Duration   `json:"connectTimeout" default:"5s" validate:"gt=0"`
	PingInterval   time.Duration   `json:"pingInterval" validate:"gte=0"`
	MaxReceiveSize fxconf.ByteSize `json:"maxReceiveSize" default:"16MiB" validate:"gt=0,lte=2147483647"`

	Timeout       time.Duration  `json:"responseTimeout" validate:"gte=0"`
	Retries       int            `json:"retries" validate:"gte=0,lte=4"`
	ServiceConfig map[string]any `json:"serviceConfig"`
}

func readConfig(conf *fxconf.Config, path string) (config, error) {
	c, err := fxconf.Get[config](conf, path, fxconf.RequireResolved())
	c.ServiceName = cmp.Or(c.ServiceName, path)
	return c, err
}

func (c config) Validate() error {
	if _, own := c.ServiceConfig["methodConfig"]; own && c.Retries > 0 {
		return errors.New(`"retries" stands for a methodConfig, which "serviceConfig" has too; keep one`)
	}
	return nil
}

// serviceConfig returns gRPC's own form of the balancing and the retries.
func (c config) serviceConfig() (string, error) {
	type object = map[string]any
	all := object{}
	if c.ServiceConfig["loadBalancingPolicy"] == nil {
		all["loadBalancingConfig"] = []object{{"round_robin": object{}}}
	}
	every := object{"name": []object{{}}}
	if c.Retries > 0 {
		every["retryPolicy"] = object{
			"maxAttempts": c.Retries + 1, "retryableStatusCodes": []string{"UNAVAILABLE"},
			"initialBackoff": "0.025s", "maxBackoff": "1s", "backoffMultiplier": 2,
		}
	}
	all["methodConfig"] = []object{every}
	maps.Copy(all, c.ServiceConfig)
	text, err := json.Marshal(all)
	return string(text), err
}
