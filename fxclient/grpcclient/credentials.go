package grpcclient

import (
	"context"
	"errors"
	"net"
	"sync/atomic"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/fxkit/fxkit/internal/shared/tlsconf"
)

// byInstance uses TLS or not as the resolver has said for each address, since instances tell that for themselves.
type byInstance struct {
	options tlsconf.Options
	secure  atomic.Pointer[credentials.TransportCredentials]
}

// load reads the certificates, which a constructor must not.
func (b *byInstance) load() error {
	config, err := b.options.Client()
	if err == nil {
		b.secure.Store(new(credentials.NewTLS(config)))
	}
	return err
}

func (b *byInstance) ClientHandshake(ctx context.Context, authority string, conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	secure := b.secure.Load()
	switch {
	case secure == nil:
		return nil, nil, errNotStarted
	case credentials.ClientHandshakeInfoFromContext(ctx).Attributes.Value(secureKey{}) == nil:
		return insecure.NewCredentials().ClientHandshake(ctx, authority, conn)
	}
	return (*secure).ClientHandshake(ctx, authority, conn)
}

func (*byInstance) ServerHandshake(net.Conn) (net.Conn, credentials.AuthInfo, error) {
	return nil, nil, errors.New("these are a client's credentials")
}

func (*byInstance) Info() credentials.ProtocolInfo            { return credentials.ProtocolInfo{} }
func (b *byInstance) Clone() credentials.TransportCredentials { return b }
func (*byInstance) OverrideServerName(string) error           { return errors.New(`set "serverName" instead`) }
