// Package service starts an fx application's services in dependency order and in
// parallel, supervises them while they run, and stops them in reverse.
//
// A service is any value with one or more of these methods. It need not import fxkit.
//
//	Start(context.Context) error // get ready; the context ends when Start returns
//	Run(context.Context) error   // work until the context ends; nil means finished
//	Stop(context.Context) error  // release what Start took
//
// Add [Module] to the application, and use [Provide] in place of fx.Provide:
//
//	fx.New(
//		service.Module(),
//		service.Provide(NewDB),
//		service.Provide(NewOrders), // takes a *DB, so it starts after it and stops before it
//		service.Provide(NewMailer, service.NonCritical(), service.Restart(service.RestartPolicy{})),
//	).Run()
//
// Run begins once Start has returned. To stop a service, the supervisor cancels
// Run's context, calls Stop, and waits for both. Stop is called once for every
// Start that succeeded, and never for one that failed.
//
// A failed start is rolled back. A failure after that, by error or by panic, shuts
// the application down with status 1, unless [Restart] or [NonCritical] says otherwise.
//
// Hooks on fx.Lifecycle keep their place: each waits for all that was constructed
// before it, and holds back all that was constructed after. That gives way only to
// dependencies and to a late [Phase], such as a server's, and a warning says so.
//
// [Repeat] runs a job on a schedule, [Pool] is a service of bounded workers, and
// [Supervisor] shows states and health.
package service
