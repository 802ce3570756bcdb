package admin

import (
	"context"
	"encoding/json"
	"maps"
	"net/http"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/gin-gonic/gin"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app/internal/drawing"
	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxclient"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxsd"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// sources is all that the admin server looks at.
type sources struct {
	fx.In
	Conf       *fxconf.Config
	Supervisor *service.Supervisor
	Admin      *wiring.Admin
	Clients    []*fxclient.Transport `group:"fxclient"`
	Discovery  *fxsd.Discovery       `optional:"true"`
	Bus        *fxbus.Bus            `optional:"true"`
	Metrics    *wiring.Metrics       `optional:"true"`
	Program    *wiring.Program       `optional:"true"`
	Catalog    *wiring.Catalog       `optional:"true"`
}

type views struct {
	sources
	history *history
	assets  func() *assets
}

func newViews(from sources) *views {
	return &views{from, record(from.Supervisor, from.Conf), loadAssets()}
}

// text is an error as it may be shown.
func (v *views) text(err error) string {
	const most = 4000
	if err == nil {
		return ""
	}
	text := v.Conf.Scrub(err.Error())
	if len(text) > most {
		return strings.ToValidUTF8(text[:most], "") + "…"
	}
	return text
}

type serviceView struct {
	Name     string        `json:"name"`
	State    service.State `json:"state"`
	Since    time.Time     `json:"since,omitzero"`
	Critical bool          `json:"critical"`
	// Cause is why it fails the probe now.
	Cause      string   `json:"cause,omitempty"`
	WaitingFor []string `json:"waitingFor,omitempty"`
	Restarts   int      `json:"restarts,omitempty"`
	Generation int      `json:"generation,omitempty"`
	LastError  string   `json:"lastError,omitempty"`
	Needs      []string `json:"needs,omitempty"`
	After      []string `json:"after,omitempty"`
}

type healthView struct {
	Status   string        `json:"status"`
	Cause    string        `json:"cause,omitempty"`
	Services []serviceView `json:"services"`
}

func (v *views) health(health service.Health, all []service.Status) healthView {
	view := healthView{Status: "up"}
	causes := map[string]string{}
	states := map[string]service.State{}
	for _, p := range health.Problems {
		view.Status, causes[p.Service] = "degraded", v.text(p.Err)
	}
	view.Cause = causes[""]
	if !health.OK {
		view.Status = "down"
	}
	for _, s := range all {
		one := serviceView{Name: s.Name, State: s.State, Since: s.Since, Critical: s.Critical, Cause: causes[s.Name], Restarts: s.Restarts, Generation: s.Generation, LastError: v.text(s.Err), Needs: s.Needs, After: s.WaitsFor}
		states[s.Name] = s.State
		if s.State == service.StateNew {
			one.WaitingFor = slices.DeleteFunc(slices.Concat(s.Needs, s.WaitsFor), func(name string) bool { return states[name] > service.StateStarting })
		}
		view.Services = append(view.Services, one)
	}
	return view
}

func (v *views) probe(ask func(context.Context) service.Health) gin.HandlerFunc {
	return func(c *gin.Context) {
		view, status := v.health(ask(c.Request.Context()), v.Supervisor.Snapshot()), http.StatusOK
		if view.Status == "down" {
			status = http.StatusServiceUnavailable
		}
		for i := range view.Services { // those are for /graph
			view.Services[i].Needs, view.Services[i].After = nil, nil
		}
		c.IndentedJSON(status, view)
	}
}

func (v *views) graph(c *gin.Context) {
	switch all, format := v.Supervisor.Snapshot(), c.DefaultQuery("format", "json"); format {
	case "json":
		c.IndentedJSON(http.StatusOK, v.health(service.Health{}, all).Services)
	case "dot", "mermaid":
		c.String(http.StatusOK, "%s", drawing.Text(all, format))
	default:
		fxserver.Fail(c, fxserver.Errorf(http.StatusBadRequest, "format is json, dot or mermaid"))
	}
}

func (v *views) metrics(c *gin.Context) {
	if v.Metrics == nil {
		fxserver.Fail(c, fxserver.Errorf(http.StatusNotFound, "for metrics, add telemetry.Module() to the application"))
		return
	}
	v.Metrics.ServeHTTP(c.Writer, c.Request)
}

type routeView struct {
	Server  string   `json:"server"`
	Methods []string `json:"methods,omitempty"`
	Path    string   `json:"path"`
	ID      string   `json:"id,omitempty"`
	Handler string   `json:"handler"`
	Filters []string `json:"filters,omitempty"`
	Origin  string   `json:"origin"`
	Enabled bool     `json:"enabled"`
}

func (v *views) routes() []routeView {
	all := []routeView{}
	for _, server := range v.Admin.Servers {
		s := server.(*fxserver.Server)
		for _, r := range s.Routes() {
			all = append(all, routeView{s.Name(), r.Methods, r.Host + r.Path, r.ID, r.Handler, r.Filters, r.Origin, r.Enabled})
		}
	}
	for _, server := range v.Admin.RPCServers {
		methods := server.Methods()
		for _, name := range slices.Sorted(maps.Keys(methods)) {
			all = append(all, routeView{Server: server.Name(), Methods: []string{"gRPC"}, Path: name, Handler: path.Base(name), Origin: methods[name], Enabled: true})
		}
	}
	return all
}

type setting struct {
	Path   string          `json:"path"`
	Value  json.RawMessage `json:"value"`
	Origin string          `json:"origin"`
	// History is the references that it came by, and what it overrode.
	History []string `json:"history,omitempty"`
}

type configView struct {
	Environment string       `json:"environment,omitempty"`
	Stage       fxconf.Stage `json:"stage"`
	Modules     []string     `json:"modules,omitempty"`
	Values      []setting    `json:"values"`
	// More counts the matches that are left out.
	More int `json:"more,omitempty"`
}

// settings searches only what it would show, so that a search tells nothing of a secret.
func (v *views) settings(search string, most int) configView {
	view := configView{Environment: v.Conf.Environment(), Stage: v.Conf.Stage(), Modules: v.Conf.Modules(), Values: []setting{}}
	search = strings.ToLower(strings.TrimSpace(search))
	var visit func(at fxconf.Value)
	visit = func(at fxconf.Value) {
		keys := at.Keys()
		for _, key := range slices.Sorted(slices.Values(keys)) {
			visit(at.Key(key))
		}
		if len(keys) > 0 || at.Path() == "" {
			return
		}
		s := setting{Path: at.Path(), Value: json.RawMessage(at.String()), Origin: at.Origin()}
		story, _ := v.Conf.Explain(s.Path) // a reload may just have removed it
		for line := range strings.Lines(story) {
			if strings.HasPrefix(line, "  via ") || strings.HasPrefix(line, "  overrides ") {
				s.History = append(s.History, strings.TrimSpace(line))
			}
		}
		switch {
		case !strings.Contains(strings.ToLower(strings.Join(append([]string{s.Path, string(s.Value), s.Origin}, s.History...), "\n")), search):
		case len(view.Values) < most:
			view.Values = append(view.Values, s)
		default:
			view.More++
		}
	}
	visit(v.Conf.Value(""))
	return view
}

func (v *views) config(c *gin.Context) {
	c.IndentedJSON(http.StatusOK, v.settings(c.Query("q"), 100_000))
}

type nodeView struct{ Service, Node, Breaker, Note string }

// nodes has a row for each client's view of an instance, and for each instance that only discovery knows.
func (v *views) nodes() (all []nodeView) {
	known := map[[2]string]bool{}
	for _, client := range v.Clients {
		for _, n := range client.Instances() {
			all = append(all, nodeView{Service: client.Service(), Node: n.URL, Breaker: n.Breaker})
			known[[2]string{client.Service(), n.URL}] = true
		}
	}
	var found []fxsd.Status
	if v.Discovery != nil {
		found = v.Discovery.Services()
	}
	for _, s := range found {
		if s.Err != nil {
			all = append(all, nodeView{Service: s.Service, Note: "discovery is unavailable: " + v.text(s.Err)})
		} else if len(s.Instances) == 0 {
			all = append(all, nodeView{Service: s.Service, Note: "no healthy instances"})
		}
		for _, i := range s.Instances {
			if !known[[2]string{s.Service, i.URL()}] {
				all = append(all, nodeView{Service: s.Service, Node: i.URL()})
			}
		}
	}
	slices.SortStableFunc(all, func(a, b nodeView) int { return strings.Compare(a.Service+" "+a.Node, b.Service+" "+b.Node) })
	return all
}
