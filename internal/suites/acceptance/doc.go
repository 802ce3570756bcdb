// Package acceptance tries fxkit as its users do: it follows the guides in docs/, and runs examples/orders
// on PostgreSQL. It is a module of its own, since those use libraries that fxkit does not.
package acceptance
