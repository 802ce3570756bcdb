package auth

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"

	"github.com/MicahParks/jwkset"
	"github.com/golang-jwt/jwt/v5"
	"software.sslmate.com/src/go-pkcs12"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/shared/tlsconf"
)

// Key is where a JWT key is. One of Secret, Path and Value is set.
type Key struct {
	// ID is its "kid", if it has one.
	ID string `json:"id"`
	// Secret is for the HS algorithms.
	Secret fxconf.Secret `json:"secret"`
	// Path names a file: a private key, a public key or a certificate in PEM, or PKCS#12 with its Password.
	Path string `json:"path"`
	// Value is such a file's content, as PEM or in base64.
	Value    fxconf.Secret `json:"value"`
	Password fxconf.Secret `json:"password"`
}

// key is one that has been read. sign is nil for a public key.
type key struct {
	id, algorithm string // either may be empty
	sign, verify  any
}

func (s Key) read() (key, error) {
	files, err := tlsconf.Gather([]string{s.Path}, []string{s.Value.Reveal()})
	secret := []byte(s.Secret.Reveal())
	switch {
	case err != nil:
		return key{}, err
	case len(files) == 0 && len(secret) > 0:
		return key{id: s.ID, sign: secret, verify: secret}, nil
	case len(files) != 1 || len(secret) > 0:
		return key{}, errors.New(`set exactly one of "secret", "path" and "value"`)
	}
	parsed, err := parseKey(files[0], s.Password.Reveal())
	if private, ok := parsed.(crypto.Signer); ok {
		return key{id: s.ID, sign: private, verify: private.Public()}, nil
	}
	return key{id: s.ID, verify: parsed}, err
}

// parseKey prefers a private key to the certificate that stands beside it.
func parseKey(data []byte, password string) (found any, err error) {
	block, rest := pem.Decode(data)
	if block == nil && tlsconf.IsJKS(data) {
		return nil, errJKS
	} else if block == nil {
		found, _, _, err = pkcs12.DecodeChain(data, password)
		if err != nil {
			return nil, fmt.Errorf("it is not PEM, and cannot be read as PKCS#12: %w", err)
		}
		return found, nil
	}
	for ; block != nil; block, rest = pem.Decode(rest) {
		if cert, err := x509.ParseCertificate(block.Bytes); err == nil && found == nil {
			found = cert.PublicKey
		} else if parsed, err := jwkset.LoadX509KeyInfer(block); err == nil {
			found = parsed
		}
	}
	if found == nil {
		return nil, errors.New("the PEM holds no key or certificate that can be read; it must not be encrypted")
	}
	return found, nil
}

// suits ties each key to its family of algorithms, so that a public key can never serve as an HMAC secret.
func (k key) suits(method jwt.SigningMethod) bool {
	const minRSABits = 2048
	if k.algorithm != "" && k.algorithm != method.Alg() {
		return false
	}
	switch m := method.(type) {
	case *jwt.SigningMethodHMAC:
		_, ok := k.verify.([]byte)
		return ok
	case *jwt.SigningMethodRSA, *jwt.SigningMethodRSAPSS:
		public, ok := k.verify.(*rsa.PublicKey)
		return ok && public.N.BitLen() >= minRSABits
	case *jwt.SigningMethodECDSA:
		public, ok := k.verify.(*ecdsa.PublicKey)
		return ok && public.Params().BitSize == m.CurveBits
	case *jwt.SigningMethodEd25519:
		_, ok := k.verify.(ed25519.PublicKey)
		return ok
	}
	return false
}
