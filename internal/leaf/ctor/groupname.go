package ctor

import (
	"runtime"
	"strconv"
	"sync"
)

// groupNumbers is the process's, because so is what it bounds. A group's name goes into a struct's tag, and
// package reflect keeps each such type for good. No application can tell which numbers it has been given.
var groupNumbers struct {
	sync.Mutex
	issued int
	free   []int
}

// ownGroup returns a name that no other group has while owner lives.
func ownGroup(owner *Func) string {
	groupNumbers.Lock()
	defer groupNumbers.Unlock()
	number := groupNumbers.issued
	if last := len(groupNumbers.free) - 1; last >= 0 {
		number, groupNumbers.free = groupNumbers.free[last], groupNumbers.free[:last]
	} else {
		groupNumbers.issued++
	}
	runtime.AddCleanup(owner, freeGroupNumber, number)
	return "fxkit.own." + strconv.Itoa(number)
}

func freeGroupNumber(number int) {
	groupNumbers.Lock()
	defer groupNumbers.Unlock()
	groupNumbers.free = append(groupNumbers.free, number)
}
