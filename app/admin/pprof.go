package admin

import (
	"fmt"
	"net/http"
	"runtime"
	"runtime/pprof"
	"runtime/trace"
	"strconv"
	"strings"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver"
)

// Importing net/http/pprof would put its routes on http.DefaultServeMux, and one of them shows the command line.

func listProfiles(c *gin.Context) {
	var b strings.Builder
	for _, p := range pprof.Profiles() {
		fmt.Fprintf(&b, "%s (%d)\n", p.Name(), p.Count())
	}
	c.String(http.StatusOK, "%sprofile?seconds=30\ntrace?seconds=1\n", b.String())
}

func profile(c *gin.Context) error {
	name := c.Param("name")
	c.Header("Content-Type", "application/octet-stream")
	switch p := pprof.Lookup(name); {
	case name == "profile":
		return sample(c, "30", func() error { return pprof.StartCPUProfile(c.Writer) }, pprof.StopCPUProfile)
	case name == "trace":
		return sample(c, "1", func() error { return trace.Start(c.Writer) }, trace.Stop)
	case p == nil:
		return fxserver.Errorf(http.StatusNotFound, "there is no such profile; /debug/pprof lists them")
	default:
		debug, _ := strconv.Atoi(c.Query("debug")) // 0 is the binary form
		if debug > 0 {
			c.Header("Content-Type", "text/plain; charset=utf-8")
		}
		if c.Query("gc") == "1" {
			runtime.GC()
		}
		return p.WriteTo(c.Writer, debug)
	}
}

func sample(c *gin.Context, usual string, start func() error, stop func()) error {
	const most = 300
	seconds, err := strconv.ParseFloat(c.DefaultQuery("seconds", usual), 64)
	if inRange := seconds > 0 && seconds <= most; err != nil || !inRange {
		return fxserver.Errorf(http.StatusBadRequest, "seconds is above 0 and at most %d", most)
	}
	held, release := fxserver.Hold(c)
	defer release()
	gone := c.Request.Context().Done()
	if err := start(); err != nil {
		return fxserver.Errorf(http.StatusConflict, "%w", err)
	}
	defer stop()
	select {
	case <-time.After(time.Duration(seconds * float64(time.Second))):
	case <-held.Done():
	case <-gone:
	}
	return nil
}
