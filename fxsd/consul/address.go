package consul

import (
	"context"
	"errors"
	"net"
	"regexp"
	"strings"
)

// pattern is a regular expression for a whole text. Its zero value matches all.
type pattern struct{ re *regexp.Regexp }

func (p *pattern) UnmarshalText(text []byte) (err error) {
	if len(text) > 0 {
		p.re, err = regexp.Compile("^(?:" + string(text) + ")$")
	}
	return err
}

func (p pattern) matches(text string) bool { return p.re == nil || p.re.MatchString(text) }

// preference picks one of this machine's addresses.
type preference struct {
	network, hostname pattern
	ipPrefix          string
	asIP              bool
}

// find returns given if that is set, and "" if there is no preference either.
func (p preference) find(ctx context.Context, given string) (string, error) {
	if given != "" || p == (preference{asIP: p.asIP}) {
		return given, nil
	}
	for network, ip := range addresses {
		if !p.network.matches(network) || !strings.HasPrefix(ip.String(), p.ipPrefix) {
			continue
		}
		name := ip.String()
		if p.hostname.re != nil || !p.asIP {
			if names, _ := net.DefaultResolver.LookupAddr(ctx, name); len(names) > 0 { // without a name it goes by its address
				name = strings.TrimSuffix(names[0], ".")
			}
		}
		if p.hostname.matches(name) && p.asIP {
			return ip.String(), nil
		} else if p.hostname.matches(name) {
			return name, nil
		}
	}
	return "", errors.New(`no address of this machine fits the "preferred..." keys; loosen them, or set "host"`)
}

// ownAddress is for a server that listens on all addresses.
func ownAddress() (string, error) {
	for _, ip := range addresses {
		if ip.IsGlobalUnicast() {
			return ip.String(), nil
		}
	}
	return "", errors.New(`this machine has no address but loopback; set "host"`)
}

// addresses yields those of each interface that is up, with its name.
func addresses(yield func(string, net.IP) bool) {
	interfaces, _ := net.Interfaces() // the callers report finding none
	for _, i := range interfaces {
		all, _ := i.Addrs()
		for _, address := range all {
			if network, ok := address.(*net.IPNet); ok && i.Flags&net.FlagUp != 0 && !yield(i.Name, network.IP) {
				return
			}
		}
	}
}
