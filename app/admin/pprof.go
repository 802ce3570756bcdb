package admin

import (
	"bytes"
	"fmt"
	"net/http"
	"runtime"
	"runtime/pprof"
	"runtime/trace"
	"strconv"
	"strings"
	"time"

	"github.com/gin-gonic/gin"
	profiles "github.com/google/pprof/profile"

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
	case c.Query("seconds") != "":
		return delta(c, p)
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

// delta gives what a profile has gained in the seconds that are asked for.
func delta(c *gin.Context, p *pprof.Profile) error {
	if debug := c.Query("debug"); debug != "" && debug != "0" {
		return fxserver.Errorf(http.StatusBadRequest, "a profile with seconds has only the binary form; leave out debug")
	}
	collect := func() (*profiles.Profile, error) {
		var data bytes.Buffer
		if c.Query("gc") == "1" {
			runtime.GC()
		}
		if err := p.WriteTo(&data, 0); err != nil {
			return nil, err
		}
		return profiles.Parse(&data)
	}
	var before *profiles.Profile
	start := func() (err error) {
		before, err = collect()
		return err
	}
	if err := sample(c, "", start, func() {}); err != nil {
		return err
	}
	after, err := collect()
	if err != nil {
		return err
	}
	before.Scale(-1)
	gained, err := profiles.Merge([]*profiles.Profile{before, after})
	if err != nil {
		return err
	}
	gained.TimeNanos, gained.DurationNanos = before.TimeNanos, after.TimeNanos-before.TimeNanos
	return gained.Write(c.Writer)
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
