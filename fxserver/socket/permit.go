package socket

import (
	"context"
	"errors"
	"fmt"
	"regexp"

	"github.com/fxkit/fxkit/fxserver/auth"
)

// Permit lets messages of some addresses over the bridge.
type Permit struct {
	// One of these is set. The expression must match a whole address.
	Address      string `json:"address"`
	AddressRegex string `json:"addressRegex"`
	// RequiredAuthority is one that the connection's user must have.
	RequiredAuthority string `json:"requiredAuthority"`
	// Calls is for outbound addresses that are endpoints: a client that registers there answers calls.
	Calls bool `json:"calls"`
}

// Validate refuses a permit that names no address, which in Vert.x would let everything pass.
func (p Permit) Validate() error {
	_, err := p.compile()
	return err
}

type permit struct {
	Permit
	addresses *regexp.Regexp
}

func (p Permit) compile() (permit, error) {
	if (p.Address == "") == (p.AddressRegex == "") {
		return permit{}, errors.New(`a permit has either "address" or "addressRegex"`)
	}
	if _, err := regexp.Compile(p.AddressRegex); err != nil { // alone first, so that it cannot break out of the anchors
		return permit{}, fmt.Errorf("addressRegex: %w", err)
	}
	addresses, err := regexp.Compile(`^(?:` + regexp.QuoteMeta(p.Address) + p.AddressRegex + `)$`)
	return permit{p, addresses}, err
}

type permits []permit

func compilePermits(written []Permit) (all permits, _ error) {
	for _, p := range written {
		compiled, err := p.compile()
		if err != nil {
			return nil, err
		}
		all = append(all, compiled)
	}
	return all, nil
}

// find returns the first permit that lets ctx's user use an address, or else Vert.x's word for why none does.
func (all permits) find(ctx context.Context, address string) (_ Permit, refusal string) {
	refusal = "access_denied"
	user, known := auth.Current(ctx)
	for _, p := range all {
		switch {
		case !p.addresses.MatchString(address):
		case p.RequiredAuthority == "" || user.Has(p.RequiredAuthority):
			return p.Permit, ""
		case !known:
			refusal = "not_logged_in"
		}
	}
	return Permit{}, refusal
}
