package grpcserver_test

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	pb "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/fxserver/grpcserver"
	"github.com/fxkit/fxkit/fxtest"
)

func users() string {
	return fmt.Sprintf(`
		"registry:auth".users.main = fxkit.Users
		users.ada { apiKeyHashes = ["%x"], authorities = [admin] }
		users.bob { apiKeyHashes = ["%x"] }
	`, sha256.Sum256([]byte("ada's key")), sha256.Sum256([]byte("bob's key")))
}

func sending(t *testing.T, pairs ...string) context.Context {
	return metadata.AppendToOutgoingContext(t.Context(), pairs...)
}

func TestTheSectionGuardsAllButWhatIsPublic(t *testing.T) {
	r := start(t, users()+`grpcServer.auth {
		public = ["grpc.testing.TestService/EmptyCall"]
		require { "/grpc.testing.TestService/StreamingOutputCall" { anyOf = [admin] } }
	}`, serving(&echo{}))
	ada, bob := sending(t, "x-api-key", "ada's key"), sending(t, "x-api-key", "bob's key")

	assert.Equal(t, "Unauthenticated", r.ask(t.Context()))
	assert.Equal(t, "Unauthenticated", r.ask(sending(t, "x-api-key", "another")))
	res, err := r.UnaryCall(bob, &pb.SimpleRequest{})
	require.NoError(t, err)
	assert.Equal(t, "bob", res.GetUsername())
	for ctx, want := range map[context.Context]codes.Code{t.Context(): codes.Unauthenticated, bob: codes.PermissionDenied, ada: codes.OK} {
		code, _ := r.open(ctx)
		assert.Equal(t, want, code)
	}
	_, err = r.EmptyCall(t.Context(), &pb.Empty{})
	assert.NoError(t, err)
	_, err = grpc_health_v1.NewHealthClient(r.conn).Check(t.Context(), &grpc_health_v1.HealthCheckRequest{})
	assert.NoError(t, err)
}

func TestAGuardThatCannotWorkRefusesTheStartAndTheReload(t *testing.T) {
	r := start(t, users()+`grpcServer.auth {}`, serving(&echo{}))
	for text, want := range map[string]string{
		`grpcServer.auth {}`:                                                 "registry:auth has no provider",
		users() + `grpcServer.auth.provider = user`:                          `did you mean "users"?`,
		users() + `grpcServer.auth.provider = "$env:NOT_SET"`:                "NOT_SET",
		users() + `grpcServer.auth.require { "grpc.testing.TestServce" {} }`: `did you mean "grpc.testing.TestService"?`,
		users() + `grpcServer.auht {}`:                                       "auht",
		users() + `grpcServer.auth.requires {}`:                              "requires",
	} {
		_, err := fxtest.TryNew(t, composed(serving(&echo{})), fxtest.Text(text))
		assert.ErrorContains(t, err, want)
		if want != "registry:auth has no provider" { // that registry is fixed
			_, err = r.TryReconfigure(text)
			assert.ErrorContains(t, err, want)
		}
	}
	_, err := r.TryReconfigure(users() + `grpcServr.auth {}`)
	assert.ErrorContains(t, err, "the server has no section")
	assert.Equal(t, "Unauthenticated", r.ask(t.Context()))

	r.Reconfigure(users() + `grpcServer {}`)
	assert.Len(t, r.Logged("calls need no credentials"), 1)
}

func TestAGuardFromCodeReadsEachKindOfCredentials(t *testing.T) {
	provider := auth.ProviderFunc(func(_ context.Context, c auth.Credentials) (auth.User, error) {
		switch name := c.Name + c.Password.Reveal() + c.Token.Reveal(); name {
		case "outage":
			return auth.User{}, errors.New("the directory is away")
		case "wrong":
			return auth.User{}, auth.ErrBadCredentials
		default:
			return auth.User{Name: name}, nil
		}
	})
	r := start(t, "", serving(&echo{}), grpcserver.Provide("grpcServer", func() grpcserver.Interceptor { return grpcserver.Guard(provider, auth.Rule{}) }))
	for header, want := range map[string]string{
		"Basic " + base64.StdEncoding.EncodeToString([]byte("a:da")): "ada OK",
		"bearer  bob":   "bob OK",
		"Bearer wrong":  " Unauthenticated",
		"Bearer ":       " Unauthenticated",
		"Digest ada":    " Unauthenticated",
		"Bearer outage": " Unavailable",
	} {
		res, err := r.UnaryCall(sending(t, "authorization", header), &pb.SimpleRequest{})
		assert.Equal(t, want, fmt.Sprint(res.GetUsername(), " ", status.Code(err)), header)
	}
}
