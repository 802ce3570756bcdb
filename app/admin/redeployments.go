package admin

import (
	"net/http"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/internal/shared/wiring"
)

type redeploymentView struct {
	Generation int       `json:"generation"`
	Began      time.Time `json:"began"`
	Took       string    `json:"took"`
	Outcome    string    `json:"outcome"`
	Added      []string  `json:"added,omitempty"`
	Removed    []string  `json:"removed,omitempty"`
	Rebuilt    []string  `json:"rebuilt,omitempty"`
	Cause      string    `json:"cause,omitempty"`
	// StopError is what did not stop cleanly.
	StopError string `json:"stopError,omitempty"`
}

func (v *views) redeployments() []redeploymentView {
	all := []redeploymentView{}
	if v.Catalog == nil {
		return all
	}
	for _, r := range v.Catalog.History.Latest() {
		all = append(all, redeploymentView{
			Generation: r.Generation, Began: r.Began, Took: round(r.Took).String(), Outcome: r.Outcome(),
			Added: spelled(r.Added), Removed: spelled(r.Removed), Rebuilt: spelled(r.Rebuilt),
			Cause: v.text(r.Err), StopError: v.text(r.StopErr),
		})
	}
	return all
}

func spelled(entries []wiring.Redeployed) (names []string) {
	for _, e := range entries {
		names = append(names, e.String())
	}
	return names
}

func (v *views) listRedeployments(c *gin.Context) { c.IndentedJSON(http.StatusOK, v.redeployments()) }
