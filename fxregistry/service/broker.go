package service

import "slices"

// addBrokers orders the stop of units that reach each other only through a broker, the bus.
//
// Whatever takes the broker may publish, so it stops before the subscribers wherever it can.
// Subscribers are not ordered among themselves. Each first waits for the publications that
// are under way, which lets a message pass through a chain of them.
func (p *planner) addBrokers() {
	for _, u := range p.units {
		if u.Broker != nil {
			p.addBroker(u)
		}
	}
}

func (p *planner) addBroker(broker *unit) {
	takesBroker := map[*unit]bool{}
	takes := func(c constraint) bool {
		return (c.reason == byParameter || c.reason == byHookInput) && (c.first == broker || takesBroker[c.first])
	}
	for _, u := range p.order {
		takesBroker[u] = slices.ContainsFunc(u.constraints, takes)
	}
	// A server takes none of its handlers, which may take the broker.
	publishes := func(u *unit) bool { return u.visible() && (takesBroker[u] || u.phase == PhaseServe) }
	subscribes := func(u *unit) bool { return len(u.subscriptions) > 0 }

	p.stopInTurn(func(u *unit) bool { return publishes(u) && !subscribes(u) }, subscribes)
	p.stopInTurn(func(u *unit) bool { return publishes(u) && subscribes(u) }, func(u *unit) bool { return subscribes(u) && !publishes(u) })

	var users []*unit
	for _, u := range p.order {
		if subscribes(u) || publishes(u) {
			users = append(users, u)
		}
		if subscribes(u) || u.visible() && takesBroker[u] {
			u.broker.Store(broker.Broker)
		}
	}
	p.addUnowned(broker, users, takesBroker)
}

// stopInTurn has publishers stop before subscribers, except for a publisher that the subscriber itself waits for.
//
// The publishers are numbered so that each comes after the publishers that it waits for, beginning with
// the publishers that subscribers wait for. A subscriber outlives every publisher with a higher number than
// the highest that it waits for. If subscriber s takes publisher p, and q is another publisher,
// then p is 1 and q is 2, and they stop in the order q, s, p.
func (p *planner) stopInTurn(isPublisher, isSubscriber func(*unit) bool) {
	var (
		publishers []*unit
		reach      = slices.Repeat([]int{-1}, len(p.units)) // by id: the highest number at or below the unit, from 1
		visit      func(u *unit) int
	)
	visit = func(u *unit) int {
		if reach[u.id] >= 0 {
			return reach[u.id]
		}
		reach[u.id] = 0
		for _, c := range u.constraints {
			reach[u.id] = max(reach[u.id], visit(c.first))
		}
		if isPublisher(u) {
			publishers = append(publishers, u)
			reach[u.id] = len(publishers)
		}
		return reach[u.id]
	}
	outliving := map[int][]*unit{} // the subscribers that can outlive each publisher, and not the one before
	for _, u := range p.order {
		if isSubscriber(u) {
			i := visit(u)
			outliving[i] = append(outliving[i], u)
		}
	}
	for _, u := range p.order {
		visit(u)
	}
	var subscribers *unit
	for i, publisher := range publishers {
		if more := outliving[i]; len(more) > 0 {
			if subscribers != nil {
				more = append(more, subscribers)
			}
			subscribers = p.join(more, byPublishing)
		}
		publisher.waitFor(subscribers, byPublishing)
	}
}

// addUnowned adds a unit that ends the subscriptions which were made after the construction, as in a Start.
// Their handlers may use all that any publisher takes, so it stops after the broker's users and before what they take.
func (p *planner) addUnowned(broker *unit, users []*unit, takesBroker map[*unit]bool) {
	if broker.unowned == nil {
		broker.unowned = &unit{kind: kindSubscription, label: broker.label, stop: broker.Broker.StopUnowned}
	}
	unowned := broker.unowned
	unowned.id, unowned.constraints = len(p.units), nil
	p.units = append(p.units, unowned)

	// What waits for a user cannot outlive it.
	behindUser := map[*unit]bool{}
	for _, u := range users {
		behindUser[u] = true
	}
	var isBehindUser func(u *unit) bool
	isBehindUser = func(u *unit) bool {
		behind, known := behindUser[u]
		if !known {
			behind = slices.ContainsFunc(u.constraints, func(c constraint) bool { return isBehindUser(c.first) })
			behindUser[u] = behind
		}
		return behind
	}
	taken := map[*unit]bool{broker: true}
	for _, u := range slices.Backward(p.order) {
		if taken[u] && !isBehindUser(u) {
			unowned.waitFor(u, byPublishing)
		} else if taken[u] || takesBroker[u] {
			for _, c := range u.constraints {
				taken[c.first] = taken[c.first] || c.rank() == rankFirm
			}
		}
	}
	for _, u := range users {
		u.waitFor(unowned, byPublishing)
	}
}
