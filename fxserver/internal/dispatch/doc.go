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
// names the candidates 0, 1 and 2, and a walk goes down them. Each one that fits gets a visit, on a gin
// context of its own that is pointed at the route's chain:
//
//	visit 0   log ▶ admit ▶ auth ▶ handle: Next
//	visit 1                                └▶ handle: user ▶ Fail
//	visit 2                                                  └▶ handle: pages
//
// admit applies the route's limits, after the server-wide filters so that they see what it refuses.
// A later visit runs inside the handler of the one before, with its writer and keys, so log and auth
// are still on the stack when the answer is written. Fail and Reroute begin another walk, down
// the failure handlers or down the routes for another path. Route 2 is never visited.
//
// An exchange goes back to the pool only if nothing can be using it any more; see [Exchange.reusable].
package dispatch
