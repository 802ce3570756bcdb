// Package nats carries a bus's messages between processes, over core NATS.
//
// Add [Module] to the application. It does nothing until the configuration names a server:
//
//	{"fxkit": {"bus": {"nats": {"url": "nats://127.0.0.1:4222"}}}}
//
// A call then goes to another process if this one has no handler, and a publication to
// the subscribers of all. Delivery is at most once; docs/bus.md has the details.
package nats

import (
	"cmp"
	"encoding/json"
	"errors"
	"log/slog"
	"regexp"
	"time"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxbus/internal/remote"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/tlsconf"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Codec turns messages and replies into bytes and back. It must be safe for
// concurrent use, and the same in every process.
type Codec interface {
	Marshal(v any) ([]byte, error)
	Unmarshal(data []byte, v any) error
}

type jsonCodec struct{}

func (jsonCodec) Marshal(v any) ([]byte, error)      { return json.Marshal(v) }
func (jsonCodec) Unmarshal(data []byte, v any) error { return json.Unmarshal(data, v) }

// Option changes the transport.
type Option func(*transport)

// Encoding replaces JSON.
func Encoding(codec Codec) Option { return func(t *transport) { t.codec = codec } }

type config struct {
	URL             []string      `json:"url"`
	Name            string        `json:"name"`
	Subject         string        `json:"subject" default:"fxbus"`
	User            string        `json:"user"`
	Password        fxconf.Secret `json:"password"`
	Token           fxconf.Secret `json:"token"`
	CredentialsFile string        `json:"credentialsFile"`
	NKeySeed        fxconf.Secret `json:"nkeySeed"`
	NKeySeedFile    string        `json:"nkeySeedFile"`
	InboxPrefix     string        `json:"inboxPrefix" default:"_INBOX"`
	tlsconf.Options

	ConnectTimeout time.Duration `json:"connectTimeout" default:"2s" validate:"gt=0"`
	ReconnectWait  time.Duration `json:"reconnectWait" default:"1s" validate:"gt=0"`
	PingInterval   time.Duration `json:"pingInterval" default:"10s" validate:"gt=0"`
	// MaxControlLine is the server's max_control_line.
	MaxControlLine int `json:"maxControlLine" default:"4096" validate:"gte=256"`
}

var plainSubject = regexp.MustCompile(`^[\w-]+(\.[\w-]+)*$`)

func (c config) Validate() error {
	if !plainSubject.MatchString(c.Subject) || !plainSubject.MatchString(c.InboxPrefix) {
		return errors.New("subject must be words of letters, digits, - and _, joined by dots, and so must inboxPrefix")
	}
	if c.NKeySeed.Reveal() != "" && c.NKeySeedFile != "" {
		return errors.New("set either nkeySeed or nkeySeedFile, not both")
	}
	return nil
}

type dependencies struct {
	fx.In
	Conf       *fxconf.Config
	Supervisor *service.Supervisor
	Log        *slog.Logger `optional:"true"`
}

func readConfig(conf *fxconf.Config) (config, error) {
	return fxconf.Get[config](conf, fxconf.Path(conf.Prefix(), "bus", "nats"))
}

// Module connects the bus of fxbus.Module to the servers in the section fxkit.bus.nats, if
// that names any. The connection is the service "nats", which is not ready while it is down.
func Module(opts ...Option) fx.Option {
	check := func(conf *fxconf.Config) wiring.Report {
		_, err := readConfig(conf)
		return wiring.Found(err).About(ctor.KeyFor[remote.Transport](""))
	}
	return fx.Provide(check, func(in dependencies) (remote.Transport, error) {
		c, err := readConfig(in.Conf)
		if err != nil || len(c.URL) == 0 {
			return nil, wiring.Join(err)
		}
		t := newTransport(c, cmp.Or(in.Log, slog.Default()).With(wiring.ComponentKey, "nats"))
		for _, opt := range opts {
			opt(t)
		}
		return t, in.Supervisor.Add(t, service.Named("nats"), service.ProvidedAs[remote.Transport](""))
	})
}
