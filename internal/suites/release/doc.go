// Package release holds today's code to the two promises: programs of the first release keep working, and what it stored opens.
//
// testdata/examples is that release's examples, unchanged but for the tests that needed its internal packages.
// Its own processes are built from the repository's history.
package release
