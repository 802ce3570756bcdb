package catalog

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"reflect"
	"slices"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver/internal/table"
)

// Shared is a filter whose uses without a conf share the entry's section. A conf that says nothing counts as none.
type Shared interface{ SharesSection() }

// Filter makes a filter for one use, or keeps the one that this use has in the table being served.
func (l *Lookup) Filter(registry string, use table.Filter, place string) (table.Filter, error) {
	instances, err := l.instances(registry, use.Name, "filter")
	if err != nil {
		return table.Filter{}, use.At.Errorf("%w", err)
	}
	var conf json.RawMessage
	if err := use.Conf.Decode(&conf); err != nil {
		return table.Filter{}, err
	}
	key := numbered(useKey{registry: registry, place: place, entry: l.deployment(registry, use.Name), conf: sha256.Sum256(conf)}, l.made.filters)
	filter, known := l.inUse.filters[key]
	if !known {
		filter, err = l.makeFilter(instances, use)
	}
	filter.Gate = key.entry.GateOrNil()
	l.made.filters[key] = filter
	return filter, err
}

func (l *Lookup) makeFilter(instances []any, use table.Filter) (filter table.Filter, err error) {
	var fns []gin.HandlerFunc
	for _, instance := range instances {
		filter, err = l.filterOf(instance, use)
		if err != nil {
			return filter, err
		}
		fns = append(fns, filter.Handler)
	}
	filter.Handler = inTurn(fns)
	return filter, nil
}

func (l *Lookup) filterOf(instance any, use table.Filter) (table.Filter, error) {
	var factory reflect.Value
	if instance != nil {
		factory = reflect.ValueOf(instance).MethodByName("Filter")
	}
	if factory.IsValid() {
		_, shared := instance.(Shared)
		return l.configured(factory, use, shared)
	}
	h, ok := l.adapter.Handler(instance)
	switch {
	case !ok || h.Final:
		return use, use.At.Errorf("%q is a %T, which is no filter; give it a method Handle(*gin.Context), or Filter(conf T) (gin.HandlerFunc, error)", use.Name, instance)
	case len(use.Conf.Keys()) > 0 || use.Conf.Exists() && !use.Conf.IsObject():
		return use, use.Conf.Errorf("the filter %q takes no conf; to read one, give it a method Filter(conf T) (gin.HandlerFunc, error)", use.Name)
	}
	return table.Filter{Handler: h.Func}, nil
}

// configured decodes one use's conf, and calls a filter's Filter method with it.
func (l *Lookup) configured(factory reflect.Value, use table.Filter, shared bool) (table.Filter, error) {
	if t := factory.Type(); !l.isFactory(t) {
		return use, use.At.Errorf("the method Filter of %q is a %s, but must be a func(conf T) (gin.HandlerFunc, error)", use.Name, t)
	}
	conf := reflect.New(factory.Type().In(0))
	if !shared || !isBlank(use.Conf) {
		if err := use.Conf.Decode(conf.Interface()); err != nil {
			return use, err
		}
	}
	if !l.Constructed() {
		return use, nil
	}
	out := factory.Call([]reflect.Value{conf.Elem()})
	filter, _ := l.adapter.Filter(out[0].Interface())
	err, _ := reflect.TypeAssert[error](out[1])
	if err == nil && filter.Handler == nil {
		err = errors.New("its Filter method returned no handler")
	}
	if err != nil {
		return use, use.Conf.Errorf("the filter %q refuses this: %w", use.Name, err)
	}
	return filter, nil
}

func (l *Lookup) isFactory(t reflect.Type) bool {
	if t.NumIn() != 1 || t.NumOut() != 2 || t.Out(1) != reflect.TypeFor[error]() {
		return false
	}
	_, ok := l.adapter.Filter(reflect.Zero(t.Out(0)).Interface())
	return ok
}

// isBlank reports whether a conf holds nothing but nulls.
func isBlank(conf fxconf.Value) bool {
	return !conf.Exists() || conf.IsObject() && !slices.ContainsFunc(conf.Keys(), func(key string) bool { return conf.Key(key).Exists() })
}
