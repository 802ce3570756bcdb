package fxregistry

import (
	"cmp"
	"errors"
	"runtime"
	"slices"
	"time"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
	"github.com/fxkit/fxkit/internal/shared/supervision"
)

// descriptor is an entry as the configuration writes it.
type descriptor struct {
	Main      string       `json:"main" validate:"required"`
	Enabled   *bool        `json:"enabled"`
	Disabled  *bool        `json:"disabled"`
	Remote    bool         `json:"remote"`
	DependsOn []string     `json:"dependsOn"`
	Prefix    fxconf.Value `json:"prefix"`

	ConfigPath     string       `json:"configPath"`
	VerticleConfig fxconf.Value `json:"verticleConfig"`

	Strategy strategy `json:"deploymentStrategy"`
	Options  struct {
		Instances *int `json:"instances" validate:"omitnil,min=1,max=10000"`
		Config    struct {
			ConfigPath string `json:"configPath"`
		} `json:"config"`
	} `json:"options"`

	Overlap      *bool         `json:"overlap"`
	Restart      fxconf.Value  `json:"restart"`
	Critical     *bool         `json:"critical"`
	StartTimeout time.Duration `json:"startTimeout"`
	StopTimeout  time.Duration `json:"stopTimeout"`
}

func descriptorKeys() []string {
	return []string{"main", "enabled", "disabled", "remote", "dependsOn", "prefix", "configPath", "verticleConfig",
		"deploymentStrategy", "options", "overlap", "restart", "critical", "startTimeout", "stopTimeout"}
}

func (d *descriptor) Validate() error {
	if d.Enabled != nil && d.Disabled != nil && *d.Enabled == *d.Disabled {
		return errors.New(`"enabled" and "disabled" contradict each other; keep one`)
	}
	return nil
}

func (d *descriptor) off() bool {
	return d.Enabled != nil && !*d.Enabled || d.Disabled != nil && *d.Disabled
}

// nests reports whether the entry stands for the registry that has its id.
func (d *descriptor) nests() bool { return slices.Contains(nestingNames(), d.Main) }

func nestingNames() []string {
	return []string{"fxkit.Registry", "com.cloudentity.tools.vertx.registry.RegistryVerticle"}
}

// registrySettings is a registry's key "config".
type registrySettings struct {
	Strategy     strategy      `json:"defaultDeploymentStrategy"`
	Redeploy     bool          `json:"redeploy"`
	DrainTimeout time.Duration `json:"drainTimeout" default:"10s" validate:"gt=0"`
}

const defaultDrainTimeout = 10 * time.Second

// restartSettings is a descriptor's "restart", as an object.
type restartSettings struct {
	service.RestartPolicy
	Rebuild bool `json:"rebuild"`
}

// isExclusive reports whether two generations of the entry must not run side by side.
func (e *entry) isExclusive() bool {
	return e.Overlap != nil && !*e.Overlap || e.component.Runner != nil
}

// strategy decides how many instances an entry has.
type strategy string

func (s *strategy) UnmarshalText(text []byte) error {
	*s = strategy(text)
	if *s != "simple" && *s != "cpu" && *s != "cpux2" {
		return errors.New("write simple, cpu or cpux2")
	}
	return nil
}

func (d *descriptor) instances(registryDefault strategy) int {
	switch s := cmp.Or(d.Strategy, registryDefault); {
	case s == "cpu":
		return runtime.GOMAXPROCS(0)
	case s == "cpux2":
		return 2 * runtime.GOMAXPROCS(0)
	case d.Options.Instances != nil:
		return *d.Options.Instances
	}
	return 1
}

// checkKeys refuses keys that look like typos, and returns the other unknown keys.
func checkKeys(v fxconf.Value, known []string) (ignored []string, errs []error) {
	for _, key := range v.Keys() {
		if slices.Contains(known, key) {
			continue
		}
		if near, ok := spelling.Nearest(key, known); ok {
			errs = append(errs, v.Key(key).Errorf("unknown key; did you mean %q?", near))
		} else {
			ignored = append(ignored, v.Key(key).Path())
		}
	}
	return ignored, errs
}

// findSection returns where the entry's own configuration is.
func (e *entry) findSection() string {
	switch {
	case e.ConfigPath != "":
		return e.ConfigPath
	case e.VerticleConfig.Exists():
		return e.VerticleConfig.Path()
	}
	return cmp.Or(e.Options.Config.ConfigPath, fxconf.Path(e.id))
}

func (e *entry) busPrefix(c *component) (string, error) {
	var prefix string
	switch text := e.Prefix.String(); {
	case text == "true", text == `"true"`, text == "null" && c != nil && c.Prefixed:
		return e.id, nil
	case text == "null", text == "false", text == `"false"`:
		return "", nil
	}
	err := e.Prefix.Decode(&prefix)
	return prefix, err
}

// supervision turns the descriptor's keys into options.
func (e *entry) supervision() ([]service.Option, error) {
	var opts []service.Option
	if e.Critical != nil && *e.Critical {
		opts = append(opts, service.Critical())
	} else if e.Critical != nil {
		opts = append(opts, service.NonCritical())
	}
	if e.StartTimeout > 0 {
		opts = append(opts, service.StartTimeout(e.StartTimeout),
			supervision.Option[service.Option](func(s *supervision.Settings) { s.StartSetting = e.at.Key("startTimeout").Path() }))
	}
	if e.StopTimeout > 0 {
		opts = append(opts, service.StopTimeout(e.StopTimeout),
			supervision.Option[service.Option](func(s *supervision.Settings) { s.StopSetting = e.at.Key("stopTimeout").Path() }))
	}
	if !e.Restart.Exists() {
		return opts, nil
	}
	var (
		policy  restartSettings
		restart = true
		err     error
	)
	if e.Restart.IsObject() {
		err = e.Restart.Decode(&policy)
	} else {
		err = e.Restart.Decode(&restart)
	}
	if !restart {
		return append(opts, service.NoRestart()), err
	}
	e.rebuilds = policy.Rebuild
	if e.rebuilds && !e.registry.redeploys && err == nil {
		err = e.Restart.Key("rebuild").Errorf(`only an entry that may be redeployed can be rebuilt; set "config": {"redeploy": true} in its registry`)
	}
	return append(opts, service.Restart(policy.RestartPolicy)), err
}

func phaseOf(registry string) service.Phase {
	switch registry {
	case "system-init":
		return service.PhaseInit
	case "system-ready":
		return service.PhaseReady
	}
	return service.PhaseMain
}
