package web

// Security is the Meta of a filter that takes credentials, in OpenAPI's terms.
type Security struct {
	Type   string `json:"type"`
	Scheme string `json:"scheme,omitempty"`
	In     string `json:"in,omitempty"`
	Name   string `json:"name,omitempty"`
	// Optional is set if it lets a request without credentials go on.
	Optional bool `json:"-"`
}

// Guard is the Meta of a filter that insists on a user.
type Guard struct{ Authorities bool }

// Described is the Meta of a route that has more to say than its function does.
type Described interface {
	HandlerName() string
	// CheckParams is given the parameters of the route's whole path.
	CheckParams(names []string) error
}

// Mounted is the Meta of a route that speaks for the controllers it was mounted with.
type Mounted interface {
	Controllers() []any
	Warnings() []string
}
