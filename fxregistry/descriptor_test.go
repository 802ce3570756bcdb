package fxregistry_test

import (
	"context"
	"errors"
	"maps"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxtest"
)

func TestEachEntryGetsItsOwnSection(t *testing.T) {
	app, all := workers(t, `
		"registry:w" {
			byPath   { main = Worker, configPath = deep.down, verticleConfig.text = unused }
			inline   { main = Worker, verticleConfig.text = inline, prefix = true }
			"by.id"  { main = Worker, prefix = custom }
			nothing  { main = Worker }
			mistaken { main = Worker, configPath = deep.dwn }
		}
		deep.down.text = path, inline.text = unused, "by.id".text = id`)
	got := map[string]string{}
	for id, w := range all.All() {
		assert.Equal(t, id, w.ID)
		got[id] = strings.TrimSpace(w.config.Text + " " + w.Prefix)
	}
	assert.Equal(t, map[string]string{"byPath": "path", "inline": "inline inline", "by.id": "id custom", "nothing": "default", "mistaken": "default"}, got)
	assert.Equal(t, []string{"byPath", "inline", "by.id", "nothing", "mistaken"}, all.IDs())
	assert.Len(t, app.Logged("nothing is set at deep.dwn"), 1)
}

func TestAnEntrysSectionFollowsReloads(t *testing.T) {
	var (
		store fxconf.Memory
		live  *fxconf.Live[workerConfig]
	)
	set := func(section any) { require.NoError(t, store.Set(map[string]any{"a": section})) }
	set(workerConfig{Text: "old"})
	follower := fxregistry.Define("Follower", func(l *fxconf.Live[workerConfig]) bool { live = l; return true }, fxregistry.Config[workerConfig]())
	app := fxtest.New(t, deploying(follower), fxtest.Text(`"registry:w".a.main = Follower`), fxtest.Config(fxconf.AddStore(&store)))

	set(workerConfig{Text: "new"})
	require.NoError(t, app.Config().Reload(t.Context()))
	set(map[string]string{"port": "x"})
	require.ErrorContains(t, app.Config().Reload(t.Context()), "a.port")
	assert.Equal(t, "new", live.Get().Text)
}

func TestInstancesAndSwitches(t *testing.T) {
	app, all := workers(t, `"registry:w" {
		config.defaultDeploymentStrategy = cpu
		inherits { main = Worker }
		twice    { main = Worker, deploymentStrategy = cpux2 }
		one      { main = Worker, deploymentStrategy = simple, enabled = true }
		three    { main = Worker, deploymentStrategy = simple, options { instances = 3, worker = true } }
		off      { main = Unknown, enabled = false }
		offToo   { main = Worker, disabled = true, verticleConfig.port = x }
	}`)
	counts := map[string]int{}
	for id, w := range all.All() {
		assert.Equal(t, counts[id], w.Instance)
		counts[id]++
	}
	cores := runtime.GOMAXPROCS(0)
	assert.Equal(t, map[string]int{"inherits": cores, "twice": 2 * cores, "one": 1, "three": 3}, counts)
	assert.Equal(t, service.StateRunning, statuses(app)["three#3"].State)
	assert.Len(t, app.Logged("registry:w.three.options.worker"), 1)
}

func TestDependsOnNestingAndPhases(t *testing.T) {
	app, _ := workers(t, `
		"registry:w" {
			api { main = Worker, dependsOn = [db] }
			db  { main = Worker, options.instances = 2 }
		}
		"registry:system-ready".announce.main = Worker
		"registry:system-init" { migrate.main = Worker, early.main = fxkit.Registry }
		"registry:early".seed.main = Worker
		"registry:outer" {
			first.main = Worker
			inner { main = com.cloudentity.tools.vertx.registry.RegistryVerticle, dependsOn = [first] }
			last { main = Worker, dependsOn = [inner] }
			asleep { main = fxkit.Registry, enabled = false }
		}
		"registry:inner".middle.main = Worker
		"registry:asleep".never.main = Worker`)
	for _, pair := range [][2]string{
		{"db", "api"}, {"db#2", "api"}, {"migrate", "db"}, {"seed", "first"}, {"api", "announce"}, {"last", "announce"}, {"first", "middle"}, {"middle", "last"},
	} {
		app.AssertStartsBefore(pair[0], pair[1])
	}
	assert.Equal(t, strings.Fields("announce api db db#2 first last middle migrate seed"), slices.Sorted(maps.Keys(statuses(app))))
}

func TestAllProblemsAreReportedTogetherBeforeAnythingIsConstructed(t *testing.T) {
	constructed := false
	report := problems(t, deploying(fxregistry.Define("Fine", func() bool { constructed = true; return true })), `"registry:w" {
		fine.main = Fine
		typo.main = Wroker
		a { main = Worker, dependsOn = [b] }
		b { main = Worker, dependsOn = [a] }
		lost { main = Worker, dependsOn = [fnie] }
		needy { main = Worker, dependsOn = [off] }
		off { main = Worker, enabled = false }
		bare = true
		nameless {}
		both { main = Worker, enabled = true, disabled = true }
		key { main = Worker, dependOn = [a] }
		many { main = Worker, options.instances = 0 }
		how { main = Worker, deploymentStrategy = gpu }
		typed { main = Worker, verticleConfig.port = eighty }
		hollow.main = fxkit.Registry
		config.main = Worker
		again { main = Worker, restart.budget = lots }
	}`)
	assert.False(t, constructed)
	lines := strings.Split(report, "\n")
	want := []string{
		`:3: registry:w.typo.main: no component is named "Wroker"; did you mean "Worker"?`,
		`:5: registry:w.b: entries depend on each other: a -> b -> a`,
		`:6: registry:w.lost.dependsOn: this registry has no entry "fnie"; did you mean "fine"?`,
		`:7: registry:w.needy.dependsOn: "off" is disabled`,
		`:9: registry:w.bare: an entry has an id and is an object`,
		`:10: registry:w.nameless.main:`,
		`:11: registry:w.both: "enabled" and "disabled" contradict`,
		`:12: registry:w.key.dependOn: unknown key; did you mean "dependsOn"?`,
		`:13: registry:w.many.options.instances:`,
		`write simple, cpu or cpux2`,
		`:15: registry:w.typed.verticleConfig.port:`,
		`:16: registry:w.hollow: the entry nests a registry, but there is no top-level "registry:hollow"`,
		`:17: registry:w.config: "config" holds the registry's own settings`,
		`:18: registry:w.again.restart.budget:`,
	}
	require.Len(t, lines, len(want), report)
	for i, line := range lines {
		assert.Contains(t, line, want[i])
	}
}

func TestRegistriesThatNestEachOther(t *testing.T) {
	assert.Contains(t, problems(t, deploying(), `"registry:a".b.main = fxkit.Registry, "registry:b".a.main = fxkit.Registry`), "depend on each other")
}

type crasher struct{}

func (crasher) Run(context.Context) error { return errors.New("crash") }

type sleeper struct{}

func (sleeper) Start(ctx context.Context) error {
	<-ctx.Done()
	return ctx.Err()
}

func TestTheDescriptorOverridesTheDefinitionsSupervision(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conf, err := fxconf.Load(t.Context(), fxconf.SetText("registry:w", `{
			"inherits": {"main": "Crasher"},
			"own":      {"main": "Crasher", "restart": {"budget": 3, "backoff": "1s"}},
			"never":    {"main": "Crasher", "restart": false},
			"slow":     {"main": "Sleeper", "critical": false, "startTimeout": "2s"}
		}`))
		require.NoError(t, err)
		var supervisor *service.Supervisor
		app := fx.New(fx.NopLogger, fxconf.Module(conf), service.Module(), fx.Populate(&supervisor), fxregistry.Module(conf,
			fxregistry.Define("Crasher", func() crasher { return crasher{} }, fxregistry.Supervise(service.NonCritical(), service.Restart(service.RestartPolicy{Budget: 1}))),
			fxregistry.Define("Sleeper", func() sleeper { return sleeper{} }),
		))
		require.NoError(t, app.Start(t.Context()))
		time.Sleep(time.Minute)
		restarts := map[string]int{}
		for _, s := range supervisor.Snapshot() {
			if s.Name == "slow" {
				assert.ErrorContains(t, s.Err, "2s")
			} else if !s.Hook {
				restarts[s.Name] = s.Restarts
			}
		}
		assert.Equal(t, map[string]int{"inherits": 1, "own": 3, "never": 0}, restarts)
		require.NoError(t, app.Stop(t.Context()))
	})
}

func TestAKeyInTheWrongPlaceNamesTheRightOne(t *testing.T) {
	app := fxtest.New(t, deploying(), fxtest.Text(`"registry:w".a {main = Worker, instances = 3, config.port = 1}`))
	assert.Len(t, app.Logged(`registry:w.a.instances: this key is ignored; use "options"`), 1)
	assert.Len(t, app.Logged(`registry:w.a.config: this key is ignored; use "verticleConfig"`), 1)
}
