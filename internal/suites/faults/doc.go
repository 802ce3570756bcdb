// Package faults holds every client of fxkit against a server that misbehaves.
package faults
