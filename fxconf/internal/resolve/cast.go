package resolve

import (
	"encoding/base64"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/fxkit/fxkit/fxconf/internal/format"
	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// cast gives the reference in n the value source, as the named type. The result
// is scanned for the references in later. A failed cast gives a null that says why.
func (r *Resolver) cast(n, source *tree.Node, to, via string, later tree.Scan) *tree.Node {
	trace := tree.Trace{Via: via, From: []*tree.Node{source}, Copy: true, Unresolved: source.Unresolved()}
	if list := source.AsList(); list.Kind == tree.Array && to == "array" {
		return derive(n, list, trace)
	}
	if source.Kind == tree.Object && to == "object" {
		return derive(n, source, trace)
	}
	text := source.AsText()
	if source.Kind <= tree.String && (to == "int" || to == "double" || to == "boolean") {
		text = source.Canonical()
	}
	if !r.chargeWork(n, len(text)) {
		return nil
	}
	value, want := Cast(text, to, n.Pos, later)
	if value == nil {
		trace.Want = want
		r.warn(n, "%s is not %s, so the value is null", via, want)
		return derive(n, tree.New(tree.Null, n.Pos), trace)
	}
	// Every part of an array or an object is made of the source.
	value = tree.Map(value, func(part *tree.Node) { part.Pos, part.Trace = n.Pos, &trace }, nil)
	return r.deep(value).node
}

// Cast converts text to one of the types that a reference can name. When it
// cannot, it returns nil and what the text should have been.
func Cast(text, to string, at tree.Pos, scan tree.Scan) (value *tree.Node, want string) {
	trimmed := strings.TrimSpace(text)
	switch to {
	case "string":
		return tree.Text(text, scan, at), ""
	case "int":
		if i, err := strconv.ParseInt(trimmed, 10, 64); err == nil {
			return tree.Scalar(tree.Number, strconv.FormatInt(i, 10), at), ""
		}
		return nil, "an integer"
	case "double":
		if format.IsDecimal(trimmed) {
			return tree.Scalar(tree.Number, trimmed, at), ""
		}
		return nil, "a number"
	case "boolean":
		switch strings.ToLower(trimmed) {
		case "true", "1", "yes", "on":
			return tree.Scalar(tree.Bool, "true", at), ""
		case "false", "0", "no", "off":
			return tree.Scalar(tree.Bool, "false", at), ""
		}
		return nil, "a boolean (true/false, 1/0, yes/no, on/off)"
	case "array":
		if !strings.HasPrefix(trimmed, "[") && !strings.HasPrefix(trimmed, "{") {
			return splitCommas(trimmed, at, scan), ""
		}
		return jsonOfKind(trimmed, tree.Array, at, scan), "a JSON array or a comma-separated list"
	case "object":
		return jsonOfKind(trimmed, tree.Object, at, scan), "a JSON object"
	case "base64encode":
		return tree.Scalar(tree.String, base64.StdEncoding.EncodeToString([]byte(text)), at), ""
	case "base64decode":
		data, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(trimmed, "="))
		if err != nil || !utf8.Valid(data) {
			return nil, "text in base64"
		}
		return tree.Scalar(tree.String, string(data), at), ""
	}
	// The unknown word is not repeated: it may be a default that was put in the type's place.
	return nil, "followed by a known type (write name:type:default" + strings.TrimSuffix(spelling.Hint(to, castTypes()), "?") + ")"
}

func castTypes() []string {
	return []string{"string", "int", "double", "boolean", "array", "object", "base64encode", "base64decode"}
}

func splitCommas(text string, at tree.Pos, scan tree.Scan) *tree.Node {
	list := tree.New(tree.Array, at)
	for item := range strings.SplitSeq(text, ",") {
		item = strings.TrimSpace(item)
		if item != "" {
			list.Items = append(list.Items, tree.Text(item, scan, at))
		}
	}
	return list
}

func jsonOfKind(text string, kind tree.Kind, at tree.Pos, scan tree.Scan) *tree.Node {
	if !strings.HasPrefix(text, "[") && !strings.HasPrefix(text, "{") {
		return nil
	}
	if n, err := format.ParseJSON(text, at, scan); err == nil && n.Kind == kind {
		return n
	}
	return nil
}
