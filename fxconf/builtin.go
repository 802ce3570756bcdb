package fxconf

import (
	"net"
	"os"
	"sync"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// machine is what references may ask of the host. It is looked up once, and only if one does.
type machine struct{ hostname, ipAddress func() string }

func newMachine() machine {
	return machine{hostname: sync.OnceValue(hostname), ipAddress: sync.OnceValue(ipAddress)}
}

// builtIn returns what a reference finds at a path under the prefix that no layer sets, or nil.
func (l *loader) builtIn(path tree.Path) *tree.Node {
	if len(path) < 2 || path[0] != l.prefix {
		return nil
	}
	at := tree.Pos{Source: &tree.Source{Name: "built in"}}
	section := tree.New(tree.Object, at)
	set := func(key, text string) { section.Set(key, tree.Scalar(tree.String, text, at)) }
	switch path[1] {
	case "localhost":
		set("hostname", l.machine.hostname())
		set("ipAddress", l.machine.ipAddress())
	case "context":
		if l.environment != "" {
			set("environment", l.environment)
		}
		set("deploymentStage", string(l.stage))
	case "deploymentStage":
		section = tree.Scalar(tree.String, string(l.stage), at)
	default:
		return nil
	}
	if l.stage == "" && path[1] != "localhost" { // the registry that tells it is being read
		return nil
	}
	return section.At(path[2:])
}

func hostname() string {
	name, err := os.Hostname()
	if err != nil {
		return "localhost"
	}
	return name
}

// ipAddress returns the first address that other machines can reach: IPv4 if there is one, and loopback if there is none.
func ipAddress() string {
	found := net.IPv4(127, 0, 0, 1)
	interfaces, _ := net.Interfaces() // a machine that cannot list them has only loopback
	for _, device := range interfaces {
		addresses, _ := device.Addrs()
		for _, address := range addresses {
			network, ok := address.(*net.IPNet)
			switch {
			case !ok || device.Flags&net.FlagUp == 0 || !network.IP.IsGlobalUnicast():
			case network.IP.To4() != nil:
				return network.IP.String()
			case found.IsLoopback():
				found = network.IP
			}
		}
	}
	return found.String()
}
