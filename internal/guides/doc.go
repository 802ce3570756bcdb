// Package guides runs the guides in docs/ as a reader would. It is a module of its own,
// since they use libraries that fxkit does not.
package guides
