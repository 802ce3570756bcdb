// Package fxregistry lets configuration choose an application's components.
//
// The program defines the components that it has, under names:
//
//	fxregistry.Module(conf,
//		fxregistry.Define("store.Memory", NewMemoryStore, fxregistry.As[Store]()),
//		fxregistry.Define("store.SQL", NewSQLStore, fxregistry.As[Store](), fxregistry.Config[SQLConfig]()),
//	)
//
// and each entry of each top-level "registry:..." section deploys one:
//
//	{
//	  "registry:components": {
//	    "store": {"main": "store.SQL", "verticleConfig": {"url": "$env:DB_URL"}}
//	  }
//	}
//
// An entry is an ordinary fx constructor that is always called. If its result is a
// service, package service supervises it under the entry's id. A definition that no
// entry selects is never constructed, and needs neither configuration nor dependencies.
//
// Others take an entry by its type or an [As] type while it is the only one of that
// type; by its id as an fx name, always; or with its whole registry, through [Collect].
//
// In a registry with "config": {"redeploy": true}, a reload adds, removes and rebuilds entries
// while the application runs. Code outside such registries reaches them through a [Ref].
//
// The keys of a descriptor are listed in docs/registries.md.
package fxregistry
