package shape

import (
	"cmp"
	"reflect"
	"strings"
)

// Source is a part of a request other than its JSON, and the name of the tag for it.
type Source string

// The sources.
const (
	Path   Source = "path"
	Query  Source = "query"
	Header Source = "header"
	Form   Source = "form"
)

// Field is the plan for a field of a struct.
type Field struct {
	reflect.StructField
	Plan *Type
	// Source is "" if it has no such tag. Key is its name there, or in messages, and "-" if it is hidden.
	Source Source
	Key    string
	// IsBody is set by the tag body, and Flat for an embedded struct whose fields count as those of its holder.
	IsBody, Flat bool
	Rules        *Rules // may be nil
	// Default is nil if it has none.
	Default []string
	inQuery bool
}

// IsOutside reports whether no JSON may set the field.
func (f *Field) IsOutside() bool {
	holdsUploads := f.Plan.IsUpload() || f.Plan.Kind == List && f.Plan.Elem.IsUpload()
	return f.Source != "" && f.Source != Form || holdsUploads
}

func (f *Field) jsonName() string {
	name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
	return name
}

// SourceOf returns a field's Source and Key.
func SourceOf(f reflect.StructField) (Source, string) {
	for _, source := range []Source{Path, Query, Header, Form} {
		name, tagged := f.Tag.Lookup(string(source))
		name, _, _ = strings.Cut(name, ",")
		if name == "-" {
			return "", name
		} else if tagged {
			return source, cmp.Or(name, defaultKey(f))
		}
	}
	return "", defaultKey(f)
}

// defaultKey returns a field's name in JSON, or else its own with a small first word.
func defaultKey(f reflect.StructField) string {
	name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
	first := Words(f.Name + "x")[0]
	first = first[:min(len(first), len(f.Name))]
	if strings.ToUpper(f.Name) == f.Name {
		first = strings.ToLower(f.Name)
	}
	return cmp.Or(name, first+f.Name[len(first):])
}
