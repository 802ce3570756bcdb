// Package fxconf loads an application's configuration and injects it as typed values.
//
// [Load] merges defaults, modules, environment files and stores into one tree, in
// which every value knows the file and line it came from, and resolves the
// references between them. [Bind] then provides a section as a struct:
//
//	type DBConfig struct {
//		URL      string        `json:"url" validate:"required"`
//		Password fxconf.Secret `json:"password"`
//		Timeout  time.Duration `json:"timeout" default:"5s"`
//	}
//
//	conf, err := fxconf.Load(ctx, fxconf.Resources(files))
//	...
//	fx.New(
//		fxconf.Module(conf),
//		fxconf.Bind[DBConfig]("db"),
//		fx.Provide(NewDB), // func NewDB(DBConfig) *DB
//	)
//
// A constructor that takes *[Live][DBConfig] instead follows reloads. A reload
// takes effect only if every binding is still valid.
//
// Paths are keys joined by dots; write `\.` for a dot inside a key, or use [Path].
//
// The layers, stores, formats and references are described in docs/configuration.md.
package fxconf
