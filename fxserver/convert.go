package fxserver

import (
	"reflect"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver/internal/table"
)

// This file hands the public parts to package table.

// tableParts takes a Part, or slices of them. A nil one stays nil, for the table to report.
func tableParts(v reflect.Value) []table.Part {
	switch v.Kind() {
	case reflect.Slice:
		var parts []table.Part
		for _, item := range v.Seq2() {
			parts = append(parts, tableParts(item)...)
		}
		return parts
	case reflect.Interface, reflect.Pointer:
		if v.IsNil() {
			return []table.Part{nil}
		}
		if v.Kind() == reflect.Interface {
			return tableParts(v.Elem())
		}
	}
	return []table.Part{v.Interface().(Part).forTable()}
}

// tableHandler knows Next when it sees it, so that a guard in code counts as one.
func tableHandler(fn gin.HandlerFunc) table.Handler {
	return table.Handler{Func: fn, Passes: reflect.ValueOf(fn).Pointer() == reflect.ValueOf(Next).Pointer()}
}

func (r Route) forTable() table.Part {
	filters := make([]table.Filter, len(r.Filters))
	for i, f := range r.Filters {
		filters[i] = f.tableFilter()
	}
	return table.Route{
		Match: table.Match{Methods: r.Methods, Path: r.Path, Regex: r.Regex, Consumes: r.Consumes, Produces: r.Produces, Handler: tableHandler(r.Handler)},
		ID:    r.ID, Host: r.Host, Order: r.Order, Filters: filters, Needs: r.Needs, Meta: r.Meta,
		BodyLimit: r.BodyLimit, StreamBody: r.StreamBody, HTTP: r.HTTP,
	}
}

func (g Group) forTable() table.Part {
	return table.Group{Path: g.Path, Host: g.Host, Order: g.Order, BodyLimit: g.BodyLimit, Parts: tableParts(reflect.ValueOf(g.Parts))}
}

func (f Filter) forTable() table.Part { return f.tableFilter() }

func (f Filter) tableFilter() table.Filter {
	return table.Filter{Name: f.Name, Handler: f.Handler, Order: f.Order, Gives: f.Gives, Needs: f.Needs, Preflight: f.Preflight, Meta: f.Meta}
}

func (f Failure) forTable() table.Part {
	return table.Failure{
		Match:  table.Match{Methods: f.Methods, Path: f.Path, Regex: f.Regex, Consumes: f.Consumes, Produces: f.Produces, Handler: tableHandler(f.Handler)},
		Status: f.Status, When: f.When,
	}
}

func (r Renderer) forTable() table.Part {
	if r == nil {
		return table.Renderer(nil)
	}
	return table.Renderer(r.answer)
}
