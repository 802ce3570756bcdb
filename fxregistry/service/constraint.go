package service

import (
	"fmt"
	"strings"
)

// constraint says that the unit then waits for the unit first, and why.
type constraint struct {
	first, then *unit
	reason      reason
}

// reason is the source of a constraint. It gives the constraint its rank and its effect.
type reason uint8

const (
	byParameter   reason = iota // then's constructor takes first, directly or through plain constructors
	byHookInput                 // the same, where one of the two is a hook
	bySubscribing               // first carries the messages that then subscribes to
	byAfter
	byLatePhase
	byLateStop // a late phase stops before a non-critical service, though it does not wait for its start
	byPosition // one of the two is a hook, and first was constructed before then
	byEarlyPhase
	byPublishing // then may publish what first subscribes to
)

// rank decides between constraints that cannot both hold: the lower one gives way, with a warning.
// Those of rankFirm never do, and a cycle of them is an error.
type rank uint8

const (
	rankPublishing rank = iota // it gives way in silence, since it rests on a guess
	rankEarlyPhase
	rankPosition
	rankLatePhase
	rankFirm
)

// effect is what a constraint does while the application runs. With each of them, then stops before first.
type effect uint8

const (
	// needs holds back every start of then while first is down, and a restart with Dependants spreads along it.
	needs effect = iota
	// follows holds back only then's first start.
	follows
	// stopsBefore holds back no start.
	stopsBefore
)

// startEffects is the number of effects that hold back a start: needs and follows.
const startEffects = int(stopsBefore)

var reasons = [...]struct {
	rank   rank
	effect effect
	// claim and mend take the labels of then and first.
	claim, mend string
}{
	byParameter:   {rankFirm, needs, "%s takes %s", ""},
	byHookInput:   {rankFirm, follows, "%s depends on %s", ""},
	bySubscribing: {rankFirm, needs, "%s subscribes on %s", ""},
	byAfter:       {rankFirm, needs, "%s has After(%q)", ""},
	byLatePhase:   {rankLatePhase, follows, "%s is in a later phase than %s", "give %[2]s a later phase, or drop the dependency"},
	byLateStop:    {rankLatePhase, stopsBefore, "", ""},
	byPosition:    {rankPosition, follows, "%s was constructed after %s, and a hook keeps its place", "have %s constructed before %s"},
	byEarlyPhase:  {rankEarlyPhase, follows, "%s is in a later phase than %s", "have %[2]s constructed before any hook, as from an fx.Module that comes first"},
	byPublishing:  {rankPublishing, stopsBefore, "", ""},
}

func (c constraint) rank() rank     { return reasons[c.reason].rank }
func (c constraint) effect() effect { return reasons[c.reason].effect }

func (c constraint) String() string {
	return fmt.Sprintf(reasons[c.reason].claim, c.then.label, c.first.label)
}

// waitFor does nothing if first is nil.
func (u *unit) waitFor(first *unit, why reason) {
	if first != nil {
		u.constraints = append(u.constraints, constraint{first, u, why})
	}
}

// conflict words the outcome for two constraints that cannot both hold.
func conflict(a, b constraint) string {
	kept, lost := a, b
	if b.rank() > a.rank() {
		kept, lost = b, a
	}
	mend := fmt.Sprintf(reasons[lost.reason].mend, lost.then.label, lost.first.label)
	return fmt.Sprintf("two rules of order cannot both hold: (1) %s; (2) %s. The second gives way, so %s does not wait for %s; to settle it, %s",
		kept, lost, lost.then.label, lost.first.label, mend)
}

// cycleError names each of the firm constraints that make a cycle.
func cycleError(cycle []constraint) error {
	var names, claims []string
	for _, c := range cycle {
		if len(names) == 0 {
			names = append(names, c.then.label)
		}
		names, claims = append(names, c.first.label), append(claims, c.String())
	}
	return fmt.Errorf("services wait for each other: %s (%s); remove an After", strings.Join(names, " -> "), strings.Join(claims, "; "))
}

func listed(names []string) string {
	const most = 12
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}
