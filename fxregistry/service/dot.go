package service

import (
	"errors"
	"reflect"
	"strconv"
	"strings"
)

// wiring is fx's constructor graph. This file is the only one that knows how fx.DotGraph spells it.
//
// A key is a type with its name or group, in text. Types of the same name from
// packages of the same name share a key, so a key can have several providers.
type wiring struct {
	all       []*constructor
	providers map[string][]*constructor
	consumed  map[string]bool
}

type constructor struct {
	pkg, name       string
	inputs, outputs []string
	required        []string // the inputs that are neither optional nor groups

	units []*unit // the services that it may have made
	sure  bool    // it is known to have made them
	mark  *unit   // whose search reached it last
}

func dotKey(t reflect.Type, name, group string) string {
	switch {
	case name != "":
		return t.String() + "[name=" + name + "]"
	case group != "":
		return "[type=" + t.String() + " group=" + group + "]"
	}
	return t.String()
}

func supervisorKey() string { return dotKey(reflect.TypeFor[*Supervisor](), "", "") }

var errDotFormat = errors.New("cannot read fx.DotGraph, whose format has changed; use the versions of fx and dig that fxkit's go.mod names")

// parseDot reads lines of these forms:
//
//	"group" -> "member";
//	subgraph cluster_0 {
//		label = "package";
//		constructor_0 [shape=plaintext label="function"];
//		"output" [label=<...>];
//	}
//	constructor_0 -> "input" [ltail=cluster_0 style=dashed];
func parseDot(dot string) (*wiring, error) {
	w := &wiring{providers: map[string][]*constructor{}, consumed: map[string]bool{}}
	groupOf := map[string]string{}
	var current *constructor
	for line := range strings.Lines(dot) {
		switch {
		case strings.HasPrefix(line, "\tsubgraph cluster_"):
			current = &constructor{}
			w.all = append(w.all, current)
		case strings.HasPrefix(line, "\t\""):
			if group, rest := unquotePrefix(line[1:]); strings.HasPrefix(rest, " -> ") {
				member, _ := unquotePrefix(rest[len(" -> "):])
				groupOf[member] = group
			}
		case current == nil:
		case strings.HasPrefix(line, "\t\tlabel = "):
			current.pkg, _ = unquotePrefix(line[len("\t\tlabel = "):])
		case strings.HasPrefix(line, "\t\tconstructor_"):
			_, label, _ := strings.Cut(line, " label=")
			current.name, _ = unquotePrefix(label)
		case strings.HasPrefix(line, "\t\t\""):
			key, _ := unquotePrefix(line[2:])
			if group, ok := groupOf[key]; ok {
				key = group
			}
			current.outputs = append(current.outputs, key)
			w.providers[key] = append(w.providers[key], current)
		case strings.HasPrefix(line, "\tconstructor_"):
			_, rest, _ := strings.Cut(line, " -> ")
			key, style := unquotePrefix(rest)
			current.inputs, w.consumed[key] = append(current.inputs, key), true
			if !strings.Contains(style, "dashed") && !strings.HasPrefix(key, "[type=") {
				current.required = append(current.required, key)
			}
		}
	}
	// The supervisor's own constructor is there to check the reading against.
	if len(w.providers[supervisorKey()]) == 0 || !w.consumed["fx.DotGraph"] {
		return nil, errDotFormat
	}
	return w, nil
}

func unquotePrefix(s string) (text, rest string) {
	quoted, err := strconv.QuotedPrefix(s)
	if err != nil {
		return "", s
	}
	text, _ = strconv.Unquote(quoted) // QuotedPrefix has checked it
	return text, s[len(quoted):]
}
