// Package bench measures fxkit beside the libraries that it builds on or replaces.
// It is a module of its own, which keeps the baselines out of users' module graphs.
package bench
