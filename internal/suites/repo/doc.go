// Package repo checks the repository as a whole: its exported API, its docs, and that it can be depended on.
package repo
