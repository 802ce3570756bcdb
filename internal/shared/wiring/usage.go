package wiring

import (
	"log/slog"
	"maps"
	"slices"
	"sync"
)

// Usage records which entries the servers use, and which ones some server should. Its zero value is empty.
type Usage struct {
	mu       sync.Mutex
	byServer map[string]map[*Listing]bool
	expected map[string]map[*Listing]string // by server
	told     map[*Listing]bool
}

// Set replaces what a server uses. expected holds the warning for each entry that should not go unused.
func (u *Usage) Set(server string, used map[*Listing]bool, expected map[*Listing]string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.byServer == nil {
		u.byServer = map[string]map[*Listing]bool{}
		u.expected = map[string]map[*Listing]string{}
		u.told = map[*Listing]bool{}
	}
	u.byServer[server] = used
	u.expected[server] = expected
}

// WarnOfUnused tells once of each such entry that no server uses. Call it when all have their tables. c may be nil.
func (c *Catalog) WarnOfUnused(log *slog.Logger) {
	if c == nil {
		return
	}
	for _, warning := range c.Usage.newlyUnused() {
		log.Warn(warning)
	}
}

func (u *Usage) newlyUnused() (warnings []string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	all, told := map[*Listing]string{}, map[*Listing]bool{}
	for _, expected := range u.expected {
		maps.Copy(all, expected)
	}
	for listing, warning := range all {
		unused := true
		for _, used := range u.byServer {
			unused = unused && !used[listing]
		}
		if unused && !u.told[listing] {
			warnings = append(warnings, listing.Origin+": "+warning)
		}
		told[listing] = unused
	}
	u.told = told
	slices.Sort(warnings)
	return warnings
}
