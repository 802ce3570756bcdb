package fxregistry

import (
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/fxkit/fxkit/internal/leaf/errtree"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// report logs the redeployment and adds it to the history. The cause of an undone redeployment
// is not logged here, but by the caller that gets the error.
func (t *redeployment) report() {
	r := &t.record
	r.Took = time.Since(r.Began)
	// Now, while the configuration still knows the secrets of both versions.
	r.Err, r.StopErr = errtree.Reword(r.Err, t.conf.Scrub), errtree.Reword(r.StopErr, t.conf.Scrub)
	attrs := []any{"generation", r.Generation}
	for _, part := range partsOf(*r) {
		attrs = append(attrs, part.name, part.list)
	}
	attrs = append(attrs, "took", r.Took.Round(time.Millisecond))
	switch {
	case r.Err == nil && r.StopErr == nil:
		t.log.Info("redeployed", attrs...)
	case r.Err == nil:
		t.log.Error("redeployed, but not all that was replaced has stopped cleanly", append(attrs, "error", r.StopErr)...)
	case r.StopErr != nil:
		t.log.Error("not all of a redeployment that is undone has stopped cleanly", slog.Int("generation", r.Generation), slog.Any("error", r.StopErr))
	}
	t.from.catalog.History.Add(*r)
}

// part is the added, the removed or the rebuilt entries, as the log shows them.
type part struct{ name, list string }

func partsOf(r wiring.Redeployment) (parts []part) {
	const most = 20
	add := func(name string, entries []wiring.Redeployed) {
		var names []string
		for _, e := range entries[:min(len(entries), most)] {
			names = append(names, e.String())
		}
		if len(entries) > most {
			names = append(names, fmt.Sprintf("and %d more", len(entries)-most))
		}
		if len(names) > 0 {
			parts = append(parts, part{name, strings.Join(names, ", ")})
		}
	}
	add("added", r.Added)
	add("removed", r.Removed)
	add("rebuilt", r.Rebuilt)
	return parts
}

func summary(r wiring.Redeployment) string {
	var words []string
	for _, p := range partsOf(r) {
		words = append(words, p.name+": "+p.list)
	}
	return strings.Join(words, "; ")
}
