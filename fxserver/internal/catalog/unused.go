package catalog

import (
	"context"
	"reflect"

	"github.com/fxkit/fxkit/fxserver/internal/table"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Guard is a filter that decides who may pass, so that deploying it without using it is likely a mistake.
type Guard interface{ GuardsAccess() }

// Commit says that the named server now serves a table that was made with this lookup.
func (l *Lookup) Commit(server, routesRegistry string, compiled *table.Compiled) {
	l.inUse = l.made
	if l.catalog == nil {
		return
	}
	expected := map[*wiring.Listing]string{}
	for listing, deployment := range l.directory {
		if len(deployment.Instances) == 0 {
			continue
		}
		component := deployment.Instances[0]
		if _, guards := component.(Guard); guards {
			expected[listing] = `this filter is deployed, but guards nothing; name it in the "filters" of a server, a group or a route`
		} else if l.isController(component, listing.Registry == routesRegistry) {
			expected[listing] = "this controller is deployed, but is never mounted; add {urlPath: /, controller: " + listing.ID + "} to a server's routes"
			l.used[listing] = l.used[listing] || isAmong(component, compiled.Controllers)
		}
	}
	l.catalog.Usage.Set(server, l.used, expected)
}

var verb = spelling.Pattern(`^(Get|List|View|Put|Post|Patch|Delete|Remove|Create|Update|Add|Find|Search)([A-Z_]|$)`)

// isController goes by the names of the methods only among routes. Elsewhere, a store has the same.
func (l *Lookup) isController(component any, amongRoutes bool) bool {
	if _, isHandler := l.adapter.Handler(component); isHandler || component == nil {
		return false
	}
	for method := range reflect.TypeOf(component).Methods() {
		takesContext := method.Type.NumIn() > 1 && method.Type.In(1).Implements(reflect.TypeFor[context.Context]())
		if method.Name == "RESTOptions" || amongRoutes && takesContext && verb().MatchString(method.Name) {
			return true
		}
	}
	return false
}

// isAmong finds a controller that code has mounted. One that is no pointer can be known only by its type.
func isAmong(component any, mounted []any) bool {
	for _, other := range mounted {
		if t := reflect.TypeOf(other); t == reflect.TypeOf(component) && (t.Kind() != reflect.Pointer || other == component) {
			return true
		}
	}
	return false
}
