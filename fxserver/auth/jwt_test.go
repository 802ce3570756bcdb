package auth_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/golang-jwt/jwt/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"software.sslmate.com/src/go-pkcs12"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/internal/testkit/certtest"
	"github.com/fxkit/fxkit/internal/testkit/sitetest"
)

const secret = "0123456789abcdef0123456789abcdef"

func started(t *testing.T, config auth.JWTConfig, algorithms ...string) *auth.JWT {
	config.Issuer, config.Audience, config.Algorithms = "me", "api", algorithms
	j := must(auth.NewJWT(config))
	require.NoError(t, j.Start(t.Context()))
	return j
}

func keys(k ...auth.Key) auth.JWTConfig { return auth.JWTConfig{Keys: k} }

func sign(method jwt.SigningMethod, key any, id string, changes jwt.MapClaims) string {
	claims := jwt.MapClaims{"sub": "ada", "iss": "me", "aud": []string{"other", "api"}, "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(claims, changes)
	maps.DeleteFunc(claims, func(_ string, v any) bool { return v == nil })
	token := jwt.NewWithClaims(method, claims)
	if id != "" {
		token.Header["kid"] = id
	}
	return must(token.SignedString(key))
}

func accepts(t *testing.T, j *auth.JWT, token string) bool {
	_, err := j.Authenticate(t.Context(), auth.Credentials{Token: fxconf.NewSecret(token)})
	if err != nil {
		require.ErrorIs(t, err, auth.ErrBadCredentials)
	}
	return err == nil
}

func TestWhatATokenMustBe(t *testing.T) {
	cert := certtest.New(t, "signer")
	j := started(t, keys(auth.Key{Secret: fxconf.NewSecret(secret)}, auth.Key{Value: fxconf.NewSecret(cert.CertPEM)}), "HS256", "ES256")
	hs := func(changes jwt.MapClaims) string { return sign(jwt.SigningMethodHS256, []byte(secret), "", changes) }
	assert.True(t, accepts(t, j, hs(nil)))
	assert.True(t, accepts(t, j, sign(jwt.SigningMethodES256, cert.PrivateKey, "", nil)))
	for why, token := range map[string]string{
		"expired": hs(jwt.MapClaims{"exp": time.Now().Add(-time.Second).Unix()}), "no expiry": hs(jwt.MapClaims{"exp": nil}),
		"not yet": hs(jwt.MapClaims{"nbf": time.Now().Add(time.Hour).Unix()}), "no subject": hs(jwt.MapClaims{"sub": nil}),
		"issuer": hs(jwt.MapClaims{"iss": "you"}), "no issuer": hs(jwt.MapClaims{"iss": nil}), "audience": hs(jwt.MapClaims{"aud": "x"}), "no audience": hs(jwt.MapClaims{"aud": nil}),
		"other key": sign(jwt.SigningMethodHS256, []byte(secret+"x"), "", nil), "other algorithm": sign(jwt.SigningMethodHS512, []byte(secret), "", nil),
		"none":                 sign(jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType, "", nil),
		"public key as secret": sign(jwt.SigningMethodHS256, []byte(cert.CertPEM), "", nil), "empty": "", "garbage": "a.b.c",
	} {
		assert.False(t, accepts(t, j, token), why)
	}
}

func TestIssuingWithEachKindOfKey(t *testing.T) {
	cert, private := certtest.New(t, "signer"), must(rsa.GenerateKey(rand.Reader, 2048))
	store := filepath.Join(t.TempDir(), "keys.p12")
	require.NoError(t, os.WriteFile(store, must(pkcs12.Modern.Encode(cert.PrivateKey, cert.Leaf, nil, "pw")), 0o600))
	asPEM := func(kind string, der []byte) fxconf.Secret {
		return fxconf.NewSecret(string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})))
	}
	ada := auth.User{Name: "ada", Authorities: []string{"admin"}, Claims: map[string]any{"team": "a", "sub": "eve"}}
	for algorithm, pair := range map[string][2]auth.Key{
		"HS256": {{Secret: fxconf.NewSecret(secret)}, {Secret: fxconf.NewSecret(secret)}},
		"ES256": {{Path: store, Password: fxconf.NewSecret("pw"), ID: "k"}, {Value: fxconf.NewSecret(cert.CertPEM + cert.KeyPEM), ID: "k"}},
		"PS256": {{Value: asPEM("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(private))}, {Value: asPEM("PUBLIC KEY", must(x509.MarshalPKIXPublicKey(private.Public())))}},
	} {
		synctest.Test(t, func(t *testing.T) {
			token, verifier := must(started(t, keys(pair[0]), algorithm).Issue(ada)), started(t, keys(pair[1]), algorithm)
			got := must(verifier.Authenticate(t.Context(), auth.Credentials{Token: token}))
			assert.Equal(t, "ada [admin] a", fmt.Sprint(got.Name, " ", got.Authorities, " ", got.Claims["team"]))
			time.Sleep(time.Hour)
			assert.False(t, accepts(t, verifier, token.Reveal()))
		})
	}
}

func TestAuthoritiesComeFromTheChosenClaim(t *testing.T) {
	token := sign(jwt.SigningMethodHS256, []byte(secret), "", jwt.MapClaims{"scope": "a b", "realm": map[string]any{"roles": []string{"a", "b"}}, "https://x.example/r": []string{"a", "b"}})
	for _, claim := range []string{"scope", "realm.roles", "https://x.example/r"} {
		j := started(t, auth.JWTConfig{Keys: []auth.Key{{Secret: fxconf.NewSecret(secret)}}, AuthoritiesClaim: claim}, "HS256")
		assert.Equal(t, []string{"a", "b"}, must(j.Authenticate(t.Context(), auth.Credentials{Token: fxconf.NewSecret(token)})).Authorities)
	}
}

func TestAJWKSRotates(t *testing.T) {
	var (
		published atomic.Value
		fetches   atomic.Int32
	)
	private := map[string]ed25519.PrivateKey{"old": ed25519.NewKeyFromSeed([]byte(secret)), "new": ed25519.NewKeyFromSeed(make([]byte, 32))}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fetches.Add(1)
		var set []string
		for _, id := range strings.Fields(published.Load().(string)) {
			set = append(set, fmt.Sprintf(`{"kty": "OKP", "crv": "Ed25519", "kid": %q, "x": %q}`, id, base64.RawURLEncoding.EncodeToString(private[id][32:])))
		}
		_, _ = fmt.Fprintf(w, `{"keys": [%s]}`, strings.Join(append(set, `{"kty": "oct", "k": "`+base64.RawURLEncoding.EncodeToString([]byte(secret))+`"}`), ","))
	}))
	defer server.Close()
	synctest.Test(t, func(t *testing.T) {
		published.Store("old")
		j := started(t, auth.JWTConfig{JWKS: server.URL}, "EdDSA", "HS256")
		valid := func(id string) bool { return accepts(t, j, sign(jwt.SigningMethodEdDSA, private[id], id, nil)) }
		assert.True(t, valid("old"))
		assert.False(t, accepts(t, j, sign(jwt.SigningMethodHS256, []byte(secret), "", nil)), "a published secret")

		published.Store("old new")
		for range 50 {
			assert.False(t, valid("new"))
		}
		assert.EqualValues(t, 1, fetches.Load(), "unknown ids do not each cause a request")
		time.Sleep(10 * time.Second)
		assert.True(t, valid("new"))

		published.Store("")
		time.Sleep(15 * time.Minute)
		assert.True(t, valid("old"), "the keys outlast a broken JWKS")
		published.Store("new")
		time.Sleep(10 * time.Second)
		assert.False(t, valid("old"))
	})
}

func TestUnsafeSettingsFailTheStart(t *testing.T) {
	weak := pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(must(rsa.GenerateKey(rand.Reader, 1024)))})
	for section, want := range map[string]string{
		"keys = [{secret = hunter2}]":                                    "a secret for HS256 must have at least 32 bytes",
		"algorithms = [HS512]":                                           "at least 64 bytes",
		"algorithms = [none]":                                            `"none" is not an algorithm`,
		"audience = null":                                                "are all required",
		`jwks = "http://login.example/keys"`:                             "must be an https URL",
		"keyStore { type = jceks, path = keys.jceks }":                   "convert it with keytool",
		`keys = [{value = "zs7OzgAAAAI="}]`:                              "convert it with keytool",
		"keys = [{path = /no/such.pem}]":                                 "keys[0]: open /no/such.pem",
		fmt.Sprintf("algorithms = [RS256], keys = [{value = %q}]", weak): "RSA needs 2048 bits",
	} {
		err := sitetest.Refusal(t, fmt.Sprintf(`"registry:auth".j.main = fxkit.JWT, j { algorithms = [HS256], issuer = me, audience = api, keys = [{secret = %q}], %s }`, secret, section))
		require.ErrorContains(t, err, want)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}

func TestATokenWithALifetimeOfItsOwn(t *testing.T) {
	j, err := auth.NewJWT(auth.JWTConfig{Algorithms: []string{"HS256"}, Issuer: "i", Audience: "a", Keys: []auth.Key{{Secret: fxconf.NewSecret(strings.Repeat("k", 32))}}})
	require.NoError(t, err)
	require.NoError(t, j.Start(t.Context()))
	for lifetime, want := range map[time.Duration]error{time.Hour: nil, -time.Hour: auth.ErrBadCredentials} {
		_, err := j.Authenticate(t.Context(), auth.Credentials{Token: must(j.IssueFor(auth.User{Name: "ada"}, lifetime))})
		assert.ErrorIs(t, err, want)
	}
}

func TestLargeNumbersInClaimsStayExact(t *testing.T) {
	j := started(t, keys(auth.Key{Secret: fxconf.NewSecret(secret)}), "HS256")
	claims := map[string]any{"ids": []any{int64(1234567890123456789), int64(-9007199254740993), json.Number("18446744073709551615"), 7.0, 0.5}}
	user, err := j.Authenticate(t.Context(), auth.Credentials{Token: must(j.Issue(auth.User{Name: "ada", Claims: claims}))})
	require.NoError(t, err)
	assert.Equal(t, claims["ids"], user.Claims["ids"])
	assert.IsType(t, 0.0, user.Claims["exp"])

	s := sitetest.New(t, `"registry:filters".s.main = fxkit.Session, apiServer.filters = [s]`, sitetest.Parts(
		fxserver.Route{Path: "/in", Handler: fxserver.Handle(func(c *gin.Context) error { return auth.SignIn(c, user) })},
		fxserver.Route{Path: "/who", Handler: func(c *gin.Context) { user, _ = auth.Current(c) }},
	))
	s.Ask("GET /who", s.Ask("GET /in").Cookie())
	assert.Equal(t, claims["ids"], user.Claims["ids"], "from the session")
}

func TestAnIssuerIsAskedForItsKeys(t *testing.T) {
	var down atomic.Bool
	private, cert := ed25519.NewKeyFromSeed([]byte(secret)), certtest.New(t, "login")
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case down.Load():
			w.WriteHeader(http.StatusBadGateway)
		case r.URL.Path == "/realm/.well-known/openid-configuration":
			_, _ = fmt.Fprintf(w, `{"issuer": "https://%s/realm/", "jwks_uri": "https://%[1]s/keys"}`, r.Host)
		case r.URL.Path == "/keys":
			_, _ = fmt.Fprintf(w, `{"keys": [{"kty": "OKP", "crv": "Ed25519", "kid": "k", "x": %q}]}`, base64.RawURLEncoding.EncodeToString(private[32:]))
		}
	}))
	server.TLS = cert.Server()
	server.StartTLS()
	defer server.Close()
	issuer := server.URL + "/realm/"
	config := auth.JWTConfig{Algorithms: []string{"EdDSA"}, Issuer: issuer, Audiences: []string{"web", "app"}, Refresh: time.Nanosecond}
	assert.ErrorContains(t, must(auth.NewJWT(config)).Start(t.Context()), "unknown authority")
	config.Trust = &auth.Trust{CertValues: []string{cert.CertPEM}}
	j := must(auth.NewJWT(config))
	require.NoError(t, j.Start(t.Context()))
	defer func() { _ = j.Stop(t.Context()) }()
	token := func(id, audience string) string {
		return sign(jwt.SigningMethodEdDSA, private, id, jwt.MapClaims{"iss": issuer, "aud": audience})
	}
	assert.True(t, accepts(t, j, token("k", "app")))
	assert.False(t, accepts(t, j, token("k", "other")))
	assert.False(t, accepts(t, j, token("unknown", "app")))

	config.Issuer = strings.TrimSuffix(issuer, "/")
	assert.ErrorContains(t, must(auth.NewJWT(config)).Start(t.Context()), "tokens must match that exactly")

	down.Store(true)
	_, err := j.Authenticate(t.Context(), auth.Credentials{Token: fxconf.NewSecret(token("unknown", "app"))})
	require.ErrorContains(t, err, "status 502")
	assert.NotErrorIs(t, err, auth.ErrBadCredentials)
	assert.True(t, accepts(t, j, token("k", "web")))
	assert.False(t, accepts(t, j, token("k", "other")), "a known key still tells a bad token")
}
