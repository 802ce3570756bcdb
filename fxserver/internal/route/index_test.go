package route_test

import (
	"math/rand/v2"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxserver/internal/route"
)

type dice struct{ *rand.Rand }

func (d dice) pick(choices ...string) string { return choices[d.IntN(len(choices))] }

func (d dice) path(most int, segment func(i string) string) (text string) {
	for i := range d.IntN(most + 1) {
		text += "/" + segment(strconv.Itoa(i))
	}
	return text
}

type entry struct {
	host string
	*route.Pattern
}

func (d dice) entry(t *testing.T, stem string) entry {
	mount := stem + d.path(1, func(string) string { return d.pick("a", "b", ":m") })
	text := d.path(3, func(i string) string { return d.pick("a", "b", "ab", ":p"+i, "a:p"+i) }) + d.pick("", "", "/", "/*", "/a*")
	regex := d.IntN(4) == 0
	if regex {
		text = d.path(2, func(string) string { return d.pick("a", "b", "ab?", "(a|b)", "[^/]+") }) + d.pick("/", "/.*", ".*", "/a", "/?", "|/b", "(?i)/A")
	}
	p, err := route.Compile(mount, text, regex)
	require.NoError(t, err, text)
	return entry{d.pick("", "", "", "x.test", "y.test", "*.test"), p}
}

func split(decoded string) (_ *route.Split, ok bool) {
	var p route.Split
	_, ok = p.Set(decoded)
	return &p, ok
}

func (e entry) matches(host string, p *route.Split) bool {
	_, ok := e.Match(p.Path, nil)
	return ok && route.HostMatches(e.host, host)
}

func checkShortcut(t *testing.T, candidate *route.Pattern, p *route.Split) {
	if s := candidate.Shortcut(); s.Valid {
		params, ok := candidate.Match(p.Path, nil)
		require.True(t, ok, "%s %s", candidate, p)
		require.Equal(t, params, s.Params(p, nil))
	}
}

func TestTheIndexChoosesWhatAScanInOrderChooses(t *testing.T) {
	matches := 0
	for seed := range uint64(300) {
		d := dice{rand.New(rand.NewPCG(seed, 0))}
		var index route.Index
		stem := strings.Repeat("/a", 14*int(seed%3/2)) // some go deeper than the index does
		table := make([]entry, 1+d.IntN(40))
		for i := range table {
			table[i] = d.entry(t, stem)
			index.Add(i, table[i].host, table[i].Pattern)
		}
		for range 60 {
			host := d.pick("x.test", "z.test", "other")
			p, _ := split(stem + d.path(5, func(string) string { return d.pick("a", "a", "b", "ab", "c", "", "..") }))
			var scanned, indexed []int
			for i, e := range table {
				if e.matches(host, p) {
					scanned = append(scanned, i)
				}
			}
			for _, i := range index.Candidates(host, p, nil) {
				if table[i].matches(host, p) {
					indexed = append(indexed, i)
				}
				checkShortcut(t, table[i].Pattern, p)
			}
			require.Equal(t, scanned, indexed, "seed %d: %s%s", seed, host, p)
			matches += len(scanned)
			// The warning of a route that is never reached rests on Covers.
			for _, i := range scanned {
				wrong := slices.IndexFunc(table, func(e entry) bool { return e.Covers(table[i].Pattern) && !(entry{"", e.Pattern}).matches(host, p) })
				require.Equal(t, -1, wrong, "seed %d: %s", seed, p)
			}
		}
	}
	assert.Greater(t, matches, 10_000)
}

func TestALookupDoesNotScan(t *testing.T) {
	var index route.Index
	for i := range 1000 {
		p, err := route.Compile("", "/r"+strconv.Itoa(i)+[]string{"/:id", "/*", `/\d+`}[i%3], i%3 == 2)
		require.NoError(t, err)
		index.Add(i, "", p)
	}
	p, _ := split("/r998/1")
	assert.Equal(t, []int{998}, index.Candidates("", p, nil))
}

func FuzzPatterns(f *testing.F) {
	f.Add("/:m", "/a/:b.json/*", false, "/x/a/1.json//..")
	f.Add("", `/(a|b)\:*`, true, "a")
	f.Fuzz(func(t *testing.T, mount, text string, regex bool, request string) {
		p, ok := split(request)
		if ok {
			require.Equal(t, strings.TrimSuffix(path.Clean("/"+request), "/"), p.Clean)
		}
		pattern, err := route.Compile(mount, text, regex)
		if err != nil {
			return
		}
		gin.SetMode(gin.ReleaseMode)
		require.NotPanics(t, func() { gin.New().GET(pattern.Gin(), func(*gin.Context) {}) })
		var index route.Index
		index.Add(0, "", pattern)
		if _, matches := pattern.Match(p.Path, nil); ok && matches {
			require.NotEmpty(t, index.Candidates("", p, nil))
		}
		if ok && len(index.Candidates("", p, nil)) > 0 {
			checkShortcut(t, pattern, p)
		}
	})
}
