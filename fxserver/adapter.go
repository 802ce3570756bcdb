package fxserver

import (
	"fmt"
	"net/http"
	"reflect"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver/internal/table"
)

// adapter tells package catalog what a registry's component is to a server.
type adapter struct {
	mount Mounter // may be nil
}

// Handler wraps each method in a closure, so that nothing is touched until a request comes.
func (adapter) Handler(component any) (table.Handler, bool) {
	_, final := component.(interface{ answersAll() })
	_, passes := component.(interface{ passesAll() })
	switch h := component.(type) {
	case interface{ Handle(*gin.Context) }:
		return table.Handler{Func: func(c *gin.Context) { h.Handle(c) }, Final: final, Passes: passes}, true
	case interface{ Handle(*gin.Context) error }:
		return table.Handler{Func: Handle(func(c *gin.Context) error { return h.Handle(c) }), Final: final}, true
	case gin.HandlerFunc:
		return tableHandler(h), true
	case func(*gin.Context):
		return tableHandler(h), true
	case func(*gin.Context) error:
		return table.Handler{Func: Handle(h)}, true
	case http.Handler:
		return table.HTTPHandler(h), true
	}
	return table.Handler{}, false
}

func (adapter) Filter(made any) (table.Filter, bool) {
	switch made := made.(type) {
	case Filter:
		return made.tableFilter(), true
	case gin.HandlerFunc:
		return table.Filter{Handler: made}, true
	}
	return table.Filter{}, false
}

func (a adapter) Controller(id string, component any) (_ table.Part, err error) {
	part, isPart := component.(Part)
	switch {
	case isPart:
	case a.mount == nil:
		return nil, fmt.Errorf("to serve %q as a controller, add rest.Module for this server", id)
	default:
		part, err = a.mount(component)
	}
	if err != nil || part == nil {
		return nil, err
	}
	return tableParts(reflect.ValueOf(part))[0], nil
}
