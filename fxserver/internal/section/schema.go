package section

import (
	"maps"
	"reflect"
	"strings"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/leaf/schema"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Describe adds a server's section to the schema, with the ids of the registries' entries. catalog may be nil.
func Describe(root *schema.Node, server string, at fxconf.Value, catalog *wiring.Catalog, http *schema.Node) {
	var config serverConfig
	_ = at.Decode(&config, fxconf.AllowUnknown()) // only for the registries' names
	var routes, filters []*wiring.Listing
	if catalog != nil {
		routes, filters = catalog.Registries[config.RoutesRegistry], catalog.Registries[config.FiltersRegistry]
	}
	define := func(name string, item *schema.Node) *schema.Node {
		ref := root.Define(strings.NewReplacer("/", "-", "~", "-", " ", "-", "%", "-").Replace(server)+"."+name, item)
		list := schema.Object(schema.Array(ref))
		list.Type, list.Items = append(list.Type, "array"), ref
		return list
	}
	failure, route := schema.For[failureConfig](), schema.For[routeConfig]()
	maps.Copy(route.Properties, schema.For[groupConfig]().Properties)
	for _, handler := range []*schema.Node{failure.Properties["handler"], route.Properties["id"], route.Properties["handler"], route.Properties["controller"]} {
		handler.Examples = idsOf(routes)
	}
	lists := map[string]*schema.Node{"filters": define("filter", describeFilter(filters)), "failureHandlers": define("failure", failure), "routes": define("route", route)}
	maps.Copy(route.Properties, lists)

	section := schema.For[serverConfig]()
	maps.Copy(section.Properties, lists)
	section.Properties["http"] = http
	for key, list := range map[string]*schema.Node{"prependRoutes": lists["routes"], "appendRoutes": lists["routes"], "disabledRoutes": schema.For[[]string]()} {
		section.Properties[key] = list
		if server == MainServer {
			root.Put([]string{key}, list)
		}
	}
	root.Put([]string{server}, section)
}

func idsOf(listings []*wiring.Listing) (ids []string) {
	for _, l := range listings {
		ids = append(ids, l.ID)
	}
	return ids
}

// describeFilter allows a name, or an object with one.
func describeFilter(listings []*wiring.Listing) *schema.Node {
	n := schema.For[filterConfig]()
	n.Pattern, n.Examples, n.Properties["name"].Examples = "", idsOf(listings), idsOf(listings)
	for _, l := range listings {
		if l.Type == nil || l.Type.Kind() == reflect.Interface {
			continue
		}
		if method, ok := l.Type.MethodByName("Filter"); ok && method.Type.NumIn() == 2 {
			n.AllOf = append(n.AllOf, schema.When("name", []string{l.ID}, map[string]*schema.Node{"conf": schema.Of(method.Type.In(1))}))
		}
	}
	return n
}
