// Package fxserver serves HTTP with gin, from a route table that configuration and code both fill.
//
// [Module] runs the server that one top-level section describes:
//
//	{
//	  "apiServer": {
//	    "http": {"port": 8080},
//	    "routes": [{"id": "hello", "method": "GET", "urlPath": "/hello/:name", "filters": ["auth"]}]
//	  },
//	  "registry:routes":  {"hello": {"main": "example.Hello"}},
//	  "registry:filters": {"auth": {"main": "example.Auth"}}
//	}
//
// A route's handler is an entry of registry:routes that is an http.Handler or a
// gin.HandlerFunc, or has one of these methods:
//
//	Handle(*gin.Context)
//	Handle(*gin.Context) error
//
// A filter is an entry of registry:filters. It is gin middleware, in one of the
// same forms, or it makes its middleware from each use's typed "conf":
//
//	Filter(conf T) (gin.HandlerFunc, error)
//	Filter(conf T) (fxserver.Filter, error)
//
// Code adds routes, filters, groups and failure handlers with [Provide].
//
// Routes may overlap. The first that matches gets the request, and ends it unless
// it calls [Next]. [Fail] hands an error to the failure handlers; by default it
// becomes an RFC 9457 problem document.
//
// docs/routing.md lists every key and the rules of matching.
package fxserver
