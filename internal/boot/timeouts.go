package boot

import (
	"time"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/supervision"
)

// noStartLimit stands where fx needs a number. The supervisor keeps the real limits.
const noStartLimit = 1000 * time.Hour

// configured holds the keys of [Settings] that fx has options for, to tell whether they are set.
type configured struct{ startTimeout, gracePeriod fxconf.Value }

// timeouts is what comes of those keys and options together: a key that is set wins, then the option, then the key's default.
type timeouts struct {
	supervision.Host
	ofEachStart service.Option
	grace       time.Duration
	overridden  []string // warnings
}

func (a *App) timeouts(written fxgraph.Options) timeouts {
	prefix := a.Conf.Prefix() + ".app."
	t := timeouts{grace: a.Settings.GracePeriod}
	t.GraceSetting = prefix + "gracePeriod"
	each := a.Settings.StartTimeout
	override := func(key fxconf.Value, given time.Duration, option string, lost time.Duration) {
		t.overridden = append(t.overridden, key.Errorf("%s holds in place of the program's %s(%s)", given, option, lost).Error())
	}
	switch {
	case written.StartTimeout <= 0:
	case a.configured.startTimeout.Exists():
		override(a.configured.startTimeout, each, "fx.StartTimeout", written.StartTimeout)
	default:
		each, t.StartLimit = 0, written.StartTimeout
	}
	switch {
	case written.StopTimeout <= 0:
	case a.configured.gracePeriod.Exists():
		override(a.configured.gracePeriod, t.grace, "fx.StopTimeout", written.StopTimeout)
	default:
		t.grace, t.GraceSetting = written.StopTimeout, "fx.StopTimeout"
	}
	t.ofEachStart = supervision.Join(service.StartTimeout(each),
		supervision.Option[service.Option](func(s *supervision.Settings) { s.StartSetting = prefix + "startTimeout" }))
	return t
}
