package define

import (
	"reflect"

	"github.com/fxkit/fxkit/fxconf"
)

// Section is how a definition reads its entries' configuration.
type Section struct {
	Fixed, Live reflect.Type
	Lenient     bool // it may allow unknown keys
	Bind        func(conf *fxconf.Config, path string) (Bound, error)
}

// Bound is one entry's section.
type Bound struct {
	Live  any
	Fixed func() reflect.Value
}
