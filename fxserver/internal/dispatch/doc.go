// Package dispatch takes a request through a route table.
//
// gin's router refuses overlapping patterns and cannot pass a request on. So routes are matched here,
// and gin supplies only the context and the chain of middleware. Take this table, and GET /admin/users/7:
//
//	server-wide: log
//	0  ANY /admin/*          filter auth    handler Next
//	1  GET /admin/users/:id                 handler user
//	2  GET /*                               handler static
//	failure handler for /*: pages
//
// The [Router] takes an [Exchange], the state of one request, from a pool, and cleans the path. The index
// names the candidates 0, 1 and 2, and the [matcher] goes down them. Each target that fits is invoked on a
// [frame]: a gin context of its own, which is given the route's chain.
//
//	invocation 0   log ▶ admit ▶ auth ▶ handle: Next
//	invocation 1                                └▶ handle: user ▶ Fail
//	invocation 2                                                  └▶ handle: pages
//
// admit applies the route's limits, after the server-wide filters so that they see what it refuses.
// A later invocation runs inside the handler of the one before, with its writer and keys, so log and auth
// are still on the stack when the answer is written. Fail and Reroute start the matcher again, on
// the failure handlers or on the routes for another path. Route 2 is never invoked.
//
// A guard is a route such as 0, which only filters a request and passes it on.
//
// pool.go tells when an exchange may be used again, and leases.go how a request outlasts a redeployment.
package dispatch
