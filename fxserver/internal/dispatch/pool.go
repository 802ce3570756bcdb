package dispatch

import (
	"net/http"
	"reflect"
)

// An exchange goes back to the pool only if no other goroutine can be using it. Otherwise it is left to the collector.
//
//	Who may outlast the request                        How that shows
//	a chain that middleware, such as a timeout,        running > 0
//	runs on another goroutine
//	such a chain that has not begun yet                unfinishedChains > 0
//	a copy of the context that a handler handed on     claim has changed owner
//	a socket or a stream                               longLived
//	a goroutine that has the handler's own context     not at all, but a handler that gives up
//	                                                   on such work is likely to be unsuccessful
//
// The request itself is not counted in running. So if it ends first it subtracts one all the same,
// and whoever takes the count to -1 is the last, and releases the uploads and the leases.

// end is deferred by ServeHTTP.
func (x *Exchange) end() {
	broken := x.broken.Load()
	reusable := x.finish()
	x.writer.close(reusable)
	if reusable {
		x.reset()
		x.router.exchanges.Put(x)
	}
	if broken {
		panic(http.ErrAbortHandler) // how net/http is told to cut the connection, silently
	}
}

// finish ends the request's own use of the exchange, and reports whether that was the only use.
func (x *Exchange) finish() (reusable bool) {
	if x.running.Load() > 0 {
		x.leave()
		return false
	}
	x.release()
	if x.unsuccessful || x.longLived.Load() || x.unfinishedChains.Load() != 0 {
		return false
	}
	return x.owner.CompareAndSwap(x.request, nil)
}

// claim keeps the exchange out of the pool, and reports true, if r is still its request.
func (x *Exchange) claim(r *http.Request) bool {
	for {
		owner := x.owner.Load()
		if owner == nil || r == nil || !shareHeader(owner, r) {
			return false
		}
		if x.owner.CompareAndSwap(owner, &http.Request{Header: r.Header}) {
			return true
		}
	}
}

// shareHeader reports whether a and b are shallow copies of one request.
func shareHeader(a, b *http.Request) bool {
	return reflect.ValueOf(a.Header).UnsafePointer() == reflect.ValueOf(b.Header).UnsafePointer()
}

func (x *Exchange) leave() {
	if x.running.Add(-1) == -1 {
		x.release()
	}
}

func (x *Exchange) release() {
	if x.first.target != nil {
		x.releaseLeases()
	}
	if x.body != nil {
		x.body.Release()
	}
}

func (x *Exchange) reset() {
	for _, f := range x.frames[:x.invocations] {
		f.reset()
	}
	if len(x.keys) != 1 {
		clear(x.keys)
		x.keys[exchangeKey{}] = x
	}
	if x.dirty {
		x.slowPath = slowPath{groups: groups{ran: x.groups.ran[:0]}}
		x.broken.Store(false)
	}
	if x.first.target != nil {
		clear(x.leases.used)
		x.first = firstInvocation{}
		x.leases.used = x.leases.used[:0]
		x.leases.released = false
	}
	x.writer.reset()
	x.invocations, x.params = 0, x.params[:0]
	x.request, x.body = nil, nil
}
