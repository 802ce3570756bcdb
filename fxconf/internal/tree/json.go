package tree

import (
	"bytes"
	"cmp"
	"encoding/json"
	"strconv"
	"strings"
)

// JSON writes the tree compactly, with keys in their order. What is unresolved
// is written as a string that shows how it was spelled.
func (n *Node) JSON() []byte {
	var w writer
	w.strings = json.NewEncoder(&w.Buffer)
	w.strings.SetEscapeHTML(false)
	w.value(n)
	return w.Bytes()
}

// AsText is a scalar's text as it was written, or a container's JSON.
func (n *Node) AsText() string {
	switch n.Kind {
	case Bool, Number, String:
		return cmp.Or(n.Spelling, n.Text)
	case Subst:
		mark := "${"
		if n.Target.Optional {
			mark = "${?"
		}
		return mark + n.Target.Path[n.Target.Prefix:].String() + "}"
	case Concat:
		var b strings.Builder
		for _, item := range n.Items {
			b.WriteString(item.AsText())
		}
		return b.String()
	case Delayed:
		return n.Items[1].AsText() + " over " + n.Items[0].AsText()
	default:
		return string(n.JSON())
	}
}

type writer struct {
	bytes.Buffer
	strings *json.Encoder
}

func (w *writer) value(n *Node) {
	switch {
	case n.Absent():
		w.WriteString("null")
	case n.Kind == Bool:
		w.WriteString(n.Text)
	case n.Kind == Number:
		w.WriteString(jsonNumber(n.Text))
	case n.Kind == Array:
		w.WriteByte('[')
		for i, item := range n.Items {
			w.comma(i)
			w.value(item)
		}
		w.WriteByte(']')
	case n.Kind == Object:
		w.WriteByte('{')
		for i, m := range n.Members {
			w.comma(i)
			w.quote(m.Key)
			w.WriteByte(':')
			w.value(m.Value)
		}
		w.WriteByte('}')
	default:
		w.quote(n.AsText())
	}
}

func (w *writer) comma(i int) {
	if i > 0 {
		w.WriteByte(',')
	}
}

func (w *writer) quote(s string) {
	_ = w.strings.Encode(s) // a string into a buffer cannot fail
	w.Truncate(w.Len() - 1) // Encode ends with a newline
}

// jsonNumber respells numbers that only other formats allow, such as 0755 and +1.
func jsonNumber(text string) string {
	if json.Valid([]byte(text)) {
		return text
	}
	if i, err := strconv.ParseInt(text, 10, 64); err == nil {
		return strconv.FormatInt(i, 10)
	}
	f, _ := strconv.ParseFloat(text, 64) // parsers make a Number only of text that parses
	return strconv.FormatFloat(f, 'g', -1, 64)
}
