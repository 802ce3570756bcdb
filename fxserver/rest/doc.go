// Package rest serves plain Go methods over HTTP, and describes them in OpenAPI.
//
// A controller's routes come from the names of its methods:
//
//	func (c *Companies) GetCompanyByName(ctx context.Context, name string) (Company, error)   // GET /company/:name
//	func (c *Companies) PutCompanyByName(ctx context.Context, name string, body Company) error // PUT /company/:name
//
//	rest.Module("apiServer"),
//	fx.Provide(NewCompanies),
//	fxserver.Provide("apiServer", func(api *rest.API, c *Companies) (fxserver.Group, error) {
//		return api.Mount("/api", c)
//	}),
//
// A method is exposed if its name starts with a verb and it takes a context first. Plain
// arguments are its path's parameters, in order; a struct is filled from the request by
// its tags; and the result becomes JSON. [Handle] does the same for one function, with
// an explicit path. All reflection on types is done at start, where a signature that cannot work is an error.
//
// The routes are ordinary fxserver routes, so filters and failure handlers apply.
// docs/controllers.md has the rules.
package rest
