package entrydef

import (
	"errors"
	"reflect"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Section is how a definition reads its entries' configuration.
type Section struct {
	Fixed, Live reflect.Type
	wiring.Binding
	Bind  func(conf *fxconf.Config, path string) (Bound, error)
	Check func(section fxconf.Value) error
}

// Bound is one entry's section.
type Bound struct {
	Live  any
	Fixed func() reflect.Value
}

// CheckResolved refuses each required reference in the values that is not set, and decodes nothing.
func CheckResolved(values ...fxconf.Value) error {
	var errs []error
	for _, v := range values {
		errs = append(errs, v.Decode(new(fxconf.Value), fxconf.RequireResolved()))
	}
	return errors.Join(errs...)
}
