package fxconf

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os/user"
	"path"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/resolve"
	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// Stage is the kind of place that an application runs in. [Module] provides it.
type Stage string

// The stages.
const (
	StageTest    Stage = "test"
	StageDev     Stage = "dev"
	StageStaging Stage = "stage"
	StageProd    Stage = "prod"
)

func stages() []Stage { return []Stage{StageTest, StageDev, StageStaging, StageProd} }

// IsProductionLike reports whether the stage is production or staging.
func (s Stage) IsProductionLike() bool { return s == StageProd || s == StageStaging }

// IsDevelopment reports whether the stage is a developer's machine.
func (s Stage) IsDevelopment() bool { return s == StageDev }

// UnmarshalText reads a stage's name in any letter case.
func (s *Stage) UnmarshalText(text []byte) error {
	*s = Stage(strings.ToLower(string(text)))
	if !slices.Contains(stages(), *s) {
		return errors.New("the stages are test, dev, stage and prod")
	}
	return nil
}

// environments is the environment registry.
type environments struct {
	Stages  map[string]Stage `json:"environments"`
	Default string           `json:"defaultEnvironment"`
	shipped bool
}

// Environments returns the registered environments and their stages. It reads only resources.
func Environments(opts ...Option) (map[string]Stage, error) {
	l, err := newLoader(opts)
	if err != nil {
		return nil, err
	}
	registry, err := l.environments()
	return registry.Stages, err
}

func (l *loader) environments() (environments, error) {
	layers, err := l.resourceLayers(l.prefix + "-env-registry")
	if err != nil {
		return environments{}, err
	}
	r := resolve.New(mergeLayers(layers), l.variables())
	section := l.newSnapshot(r.Root()).value(tree.Path{l.prefix, "application"})
	registry := environments{shipped: len(layers) > 0}
	if err := errors.Join(r.Err(), section.Decode(&registry, AllowUnknown())); err != nil {
		return registry, err
	}
	if registry.shipped && registry.Stages == nil {
		return registry, fmt.Errorf("%s: holds no %s.application.environments; map each environment's name to its stage there", layers[0].name, l.prefix)
	}
	l.metaWarnings = slices.Concat(l.metaWarnings, warningsOf(layers))
	stages := map[string]Stage{"test": StageTest, "local-dev": StageDev}
	if !registry.shipped { // every environment file is then one of production
		for _, name := range l.files.available(l.prefix + "-environments") {
			stages[canonical(name)] = cmp.Or(stages[canonical(name)], StageProd)
		}
	}
	for name, stage := range registry.Stages {
		stages[canonical(name)] = stage
	}
	registry.Stages = stages
	return registry, nil
}

func canonical(environment string) string {
	if strings.EqualFold(environment, "test") {
		return "test"
	}
	return environment
}

// chooseEnvironment settles the environment and the stage for the life of the configuration.
func (l *loader) chooseEnvironment() error {
	registry, err := l.environments()
	if err != nil {
		return err
	}
	variable, value := l.variable("ENVIRONMENT")
	l.environment = canonical(cmp.Or(l.environment, strings.TrimSpace(value), registry.Default))
	known := strings.Join(slices.Sorted(maps.Keys(registry.Stages)), ", ")
	l.stage = registry.Stages[l.environment]
	switch {
	case l.stage != "":
	case l.environment != "":
		return fmt.Errorf("%s: the environment %q is not registered; add it to %s-env-registry.conf, or use one of: %s", variable, l.environment, l.prefix, known)
	case registry.shipped:
		return fmt.Errorf("%s is not set; set it to one of: %s", variable, known)
	default:
		l.stage = StageProd
	}
	return nil
}

// stageLayers reads the resource of the environment's stage.
func (l *loader) stageLayers() ([]layer, error) {
	dir := l.prefix + "-stages"
	for _, name := range l.files.available(dir) {
		if !slices.Contains(stages(), Stage(name)) {
			l.warnings = append(l.warnings, fmt.Sprintf("%s/%s is never read; name it after a stage: test, dev, stage or prod", dir, name))
		}
	}
	return l.resourceLayers(path.Join(dir, string(l.stage)))
}

func (l *loader) environmentLayers() ([]layer, error) {
	dir := l.prefix + "-environments"
	names := []string{l.environment}
	switch l.environment {
	case "":
		return nil, nil
	case "test":
		names = slices.DeleteFunc(l.files.available(dir), func(name string) bool { return canonical(name) != "test" })
	}
	for i, name := range names {
		names[i] = path.Join(dir, name)
	}
	return l.resourceLayers(names...)
}

// developerLayers reads the file that a developer keeps outside the build.
func (l *loader) developerLayers() ([]layer, error) {
	if !l.stage.IsDevelopment() {
		return nil, nil
	}
	if variable, file := l.variable("DEV_CONFIG"); file != "" {
		doc, err := l.files.read(l.files.disk.at(file))
		if errors.Is(err, fs.ErrNotExist) {
			l.warnings = append(l.warnings, fmt.Sprintf("%s: there is no file %s, so it is skipped", variable, file))
			return nil, nil
		} else if err != nil {
			return nil, fmt.Errorf("%s: %w", variable, err)
		}
		return l.parser().layers([]Document{doc})
	}
	name := cmp.Or(l.env["USER"], l.env["USERNAME"])
	if account, err := user.Current(); name == "" && err == nil {
		name = account.Username
	}
	docs, err := l.files.variants(l.files.disk.at(path.Join("dev-configs", name)))
	if err != nil {
		return nil, err
	}
	return l.parser().layers(docs)
}
