package section

import "github.com/fxkit/fxkit/fxconf"

// serverConfig is a server's section. Lists stay undecoded, so that one bad
// route does not hide the problems of the others.
type serverConfig struct {
	HTTP fxconf.Value `json:"http"`

	BasePath        string       `json:"basePath"`
	Routes          fxconf.Value `json:"routes"`
	PrependRoutes   fxconf.Value `json:"prependRoutes"`
	AppendRoutes    fxconf.Value `json:"appendRoutes"`
	DisabledRoutes  fxconf.Value `json:"disabledRoutes"`
	Filters         fxconf.Value `json:"filters"`
	FailureHandlers fxconf.Value `json:"failureHandlers"`

	RoutesRegistry  string `json:"routesRegistry" default:"routes"`
	FiltersRegistry string `json:"filtersRegistry" default:"filters"`

	bodyLimit
	UploadDirectory string `json:"uploadDirectory"`

	// ServerInstances is Vert.x's. One listener serves all cores here.
	ServerInstances fxconf.Value `json:"serverInstances"`
}

type bodyLimit struct {
	Size      fxconf.ByteSize `json:"bodySizeLimit" validate:"excluded_with=Kilobytes"`
	Kilobytes *int32          `json:"bodySizeLimitKb" validate:"omitnil,min=0"`
}

// bytes is 0 if no limit is set, and negative if no body is allowed.
func (b bodyLimit) bytes() fxconf.ByteSize {
	switch {
	case b.Kilobytes == nil:
		return b.Size
	case *b.Kilobytes == 0:
		return -1
	}
	return fxconf.ByteSize(*b.Kilobytes) << 10
}

type routeConfig struct {
	ID       string       `json:"id" validate:"required"`
	Handler  string       `json:"handler"`
	Method   []string     `json:"method"`
	URLPath  string       `json:"urlPath" validate:"required"`
	Regex    bool         `json:"regex"`
	Host     string       `json:"host"`
	Consumes []string     `json:"consumes"`
	Produces []string     `json:"produces"`
	Order    int          `json:"order"`
	Filters  fxconf.Value `json:"filters"`

	bodyLimit
	SkipBodyHandler bool `json:"skipBodyHandler"`
}

// groupConfig is an entry of a route list that has "routes" of its own, or a "controller".
type groupConfig struct {
	ID              string       `json:"id"`
	URLPath         string       `json:"urlPath"`
	Host            string       `json:"host"`
	Order           int          `json:"order"`
	Filters         fxconf.Value `json:"filters"`
	Routes          fxconf.Value `json:"routes"`
	Controller      string       `json:"controller"`
	FailureHandlers fxconf.Value `json:"failureHandlers"`
	bodyLimit
}

type filterConfig struct {
	Name  string       `json:"name" validate:"required"`
	Conf  fxconf.Value `json:"conf"`
	Order int          `json:"order"`
}

type failureConfig struct {
	Handler  string       `json:"handler" validate:"required"`
	Method   []string     `json:"method"`
	URLPath  string       `json:"urlPath"`
	Regex    bool         `json:"regex"`
	Status   fxconf.Value `json:"status"`
	Consumes []string     `json:"consumes"`
	Produces []string     `json:"produces"`
}
