// Package errtree asks what errors.Is cannot: whether an error holds nothing but a given one.
package errtree

import (
	"errors"
	"slices"
)

// Only reports whether every branch of err comes down to one of the targets. For
// errors.Join(ctx.Err(), lost) and context.Canceled it is false, where errors.Is is true.
func Only(err error, targets ...error) (only bool) {
	defer func() {
		if recover() != nil { // a method of the error has panicked, as on a nil pointer
			only = false
		}
	}()
	for link := err; link != nil; link = errors.Unwrap(link) {
		if joined, ok := link.(interface{ Unwrap() []error }); ok && len(joined.Unwrap()) > 0 {
			return !slices.ContainsFunc(joined.Unwrap(), func(branch error) bool { return branch != nil && !Only(branch, targets...) })
		}
	}
	return err != nil && slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
}

// Has is errors.Is for an error of the user's, whose methods may panic.
func Has(err, target error) (has bool) {
	defer func() { _ = recover() }()
	return errors.Is(err, target)
}

// Holds is the same for errors.AsType.
func Holds[E error](err error) (holds bool) {
	defer func() { _ = recover() }()
	_, holds = errors.AsType[E](err)
	return holds
}

// Reword returns err, which may be nil, with its text passed through change. It still wraps all that err does.
func Reword(err error, change func(string) string) error {
	if err == nil {
		return nil
	}
	if text := change(err.Error()); text != err.Error() {
		return reworded{text, err}
	}
	return err
}

type reworded struct {
	text  string
	cause error
}

func (r reworded) Error() string { return r.text }
func (r reworded) Unwrap() error { return r.cause }
