// Package wiring holds the types by which fxkit's modules find each other in an fx graph.
package wiring

import (
	"errors"
	"slices"
	"strings"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/leaf/schema"
)

// Finding is the outcome of a check that needs no component to be built.
type Finding struct {
	Err error
	// About, if set, is the only value that Err concerns. The error does not count if that is left out.
	About ctor.Key
	// Warning is logged if all is well otherwise.
	Warning string
	// Describe, if set, adds what the checker reads to the schema of the whole configuration.
	Describe func(root *schema.Node)
}

// Report is what a checking constructor returns. It does not fail, so that fx
// goes on to the other checks and the user sees every problem at once.
type Report struct {
	fx.Out
	Finding Finding `group:"fxkit.findings"`
}

// Found reports err, which may be nil.
func Found(err error) Report { return Report{Finding: Finding{Err: err}} }

// With sets the finding's Describe.
func (r Report) With(describe func(root *schema.Node)) Report {
	r.Finding.Describe = describe
	return r
}

// Warning sets the finding's Warning to the text of err, which may be nil.
func (r Report) Warning(err error) Report {
	if err != nil {
		r.Finding.Warning = err.Error()
	}
	return r
}

// About sets the finding's About.
func (r Report) About(key ctor.Key) Report {
	r.Finding.About = key
	return r
}

// Reports is [Report] for any number of findings.
type Reports struct {
	fx.Out
	All []Finding `group:"fxkit.findings,flatten"`
}

// LeftOut tells which values this run of the application does without.
type LeftOut func(ctor.Key) bool

// Findings is the parameter that runs every check.
type Findings struct {
	fx.In
	All     []Finding `group:"fxkit.findings"`
	LeftOut LeftOut   `optional:"true"`
}

// Err returns all that was found, or nil.
func (f Findings) Err() error {
	var errs []error
	for _, finding := range f.All {
		if finding.Err != nil && (f.LeftOut == nil || !f.LeftOut(finding.About)) {
			errs = append(errs, finding.Err)
		}
	}
	return Join(errs...)
}

// Warnings returns the warnings of the findings, in order.
func (f Findings) Warnings() (warnings []string) {
	for _, finding := range f.All {
		if finding.Warning != "" {
			warnings = append(warnings, finding.Warning)
		}
	}
	slices.Sort(warnings)
	return slices.Compact(warnings)
}

// Problems is an error that is fit to show as it is, one problem to a line.
type Problems []error

// Join flattens errs into Problems, without repeats and ordered by file and line.
func Join(errs ...error) error {
	var all Problems
	var add func(error)
	add = func(err error) {
		if many, ok := err.(interface{ Unwrap() []error }); ok && err.Error() == errors.Join(many.Unwrap()...).Error() {
			for _, one := range many.Unwrap() {
				add(one)
			}
		} else if err != nil {
			all = append(all, err)
		}
	}
	for _, err := range errs {
		add(err)
	}
	if len(all) == 0 {
		return nil
	}
	slices.SortStableFunc(all, func(a, b error) int { return strings.Compare(sortKey(a), sortKey(b)) })
	return slices.CompactFunc(all, func(a, b error) bool { return a.Error() == b.Error() })
}

// sortKey pads the line of a "file:line: text", so that line 9 comes before line 10.
func sortKey(err error) string {
	where, text, _ := strings.Cut(err.Error(), ": ")
	i := strings.LastIndexByte(where, ':') + 1
	return where[:i] + strings.Repeat("0", max(0, 9-len(where[i:]))) + where[i:] + text
}

func (p Problems) Error() string { return errors.Join(p...).Error() }

// Unwrap returns the problems.
func (p Problems) Unwrap() []error { return p }

// Reads reports whether a value at a path of the configuration would reach the application.
type Reads func(path string) bool

// UnreadKeys finds, once the application is built, configuration that it does not read but was probably meant to.
// If only a part of it has been built, all is false.
type UnreadKeys func(all bool) []error

// Binding is what a list of fxconf.BindOption asks for.
type Binding struct{ AllowUnknown, RequireResolved bool }

// Flags returns b. It is how [BindingOf] finds it in fxconf's unexported type.
func (b Binding) Flags() Binding { return b }

// BindingOf applies options, which are O.
func BindingOf[O ~func(*S), S interface{ Flags() Binding }](opts []O) Binding {
	var settings S
	for _, opt := range opts {
		opt(&settings)
	}
	return settings.Flags()
}
