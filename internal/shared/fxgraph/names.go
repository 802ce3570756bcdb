package fxgraph

import (
	"net/url"
	"path"
	"runtime"
)

// Unescape spells a function's name as fx does. The runtime escapes the dots in the last part of an import path.
func Unescape(function string) string {
	if plain, err := url.QueryUnescape(function); err == nil {
		return plain
	}
	return function
}

func funcName(pc uintptr) string { return Unescape(runtime.FuncForPC(pc).Name()) }

func shortName(pkg, function string) string { return path.Base(pkg) + "." + function }
