package filters

import (
	"cmp"
	"errors"
	"hash/maphash"
	"math"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/time/rate"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/fxserver/internal/route"
	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// RateLimitConfig says how often each client may ask.
type RateLimitConfig struct {
	// Requests is required. Per defaults to 1 s, and Burst to Requests.
	Requests int           `json:"requests"`
	Per      time.Duration `json:"per"`
	Burst    int           `json:"burst"`
	// By tells clients apart: "ip" (the default), "user", "header:Name" or "all". A
	// request without the user or the header counts by its address.
	By string `json:"by"`
	// Key, if it is set, takes the place of By.
	Key func(*gin.Context) string `json:"-"`
	// MaxClients is how many are remembered; the one seen longest ago starts afresh. Default: 100,000.
	MaxClients int `json:"maxClients"`
}

// Validate refuses what cannot work.
func (c RateLimitConfig) Validate() error {
	switch {
	case c.Requests <= 0 || c.Per < 0 || c.Burst < 0 || c.MaxClients < 0:
		return errors.New(`"requests" must be above 0, and no other number below`)
	case c.key() == nil:
		return errors.New(`"by" must be ip, user, all or header:Name`)
	}
	return nil
}

func (c RateLimitConfig) key() func(*gin.Context) string {
	switch header, byHeader := strings.CutPrefix(c.By, "header:"); {
	case c.Key != nil:
		return c.Key
	case c.By == "" || c.By == "ip":
		return func(*gin.Context) string { return "" }
	case c.By == "all":
		return func(*gin.Context) string { return "all" }
	case byHeader && strings.EqualFold(header, "Host"): // which net/http takes out of the header
		return func(c *gin.Context) string { return route.Hostname(c.Request.Host) }
	case byHeader && web.CheckHeader(header, "") == nil:
		return func(c *gin.Context) string { return c.GetHeader(header) }
	case c.By == "user":
		return func(c *gin.Context) string {
			user, _ := auth.Current(c)
			return user.Name
		}
	}
	return nil
}

// client is a name or else an address, so that no name can pass for an address.
type client struct {
	name    string
	address netip.Prefix
}

func addressOf(c *gin.Context) netip.Prefix {
	ip, _ := netip.ParseAddr(c.ClientIP())
	ip = ip.Unmap()
	if ip.Is6() {
		return netip.PrefixFrom(ip, 64).Masked() // one subscriber has at least that many
	}
	return netip.PrefixFrom(ip, 32)
}

// RateLimit answers 429, with Retry-After, to a client that asks too often. It counts in this process alone.
func RateLimit(config RateLimitConfig) (fxserver.Filter, error) {
	if err := config.Validate(); err != nil {
		return fxserver.Filter{}, err
	}
	limiters, err := simplelru.NewLRU[uint64, *rate.Limiter](cmp.Or(config.MaxClients, 100_000), nil)
	var (
		mu        sync.Mutex
		seed, key = maphash.MakeSeed(), config.key()
		perSecond = float64(config.Requests) / cmp.Or(config.Per, time.Second).Seconds()
	)
	limiterOf := func(who client) *rate.Limiter {
		hash := maphash.Comparable(seed, who)
		mu.Lock()
		defer mu.Unlock()
		limiter, known := limiters.Get(hash)
		if !known {
			limiter = rate.NewLimiter(rate.Limit(perSecond), cmp.Or(config.Burst, config.Requests))
			limiters.Add(hash, limiter)
		}
		return limiter
	}
	f := fxserver.Filter{Name: "rate-limit", Handler: func(c *gin.Context) {
		who := client{name: key(c)}
		if who.name == "" {
			who.address = addressOf(c)
		}
		if limiter := limiterOf(who); !limiter.Allow() {
			seconds := max(1, int(math.Ceil((1-limiter.Tokens())/perSecond)))
			fxserver.Fail(c, &fxserver.Error{Status: http.StatusTooManyRequests, Header: http.Header{"Retry-After": {strconv.Itoa(seconds)}}})
		}
	}}
	if config.By == "user" {
		f.Needs = []string{web.User}
	}
	return f, err
}
