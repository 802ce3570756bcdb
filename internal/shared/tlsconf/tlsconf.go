// Package tlsconf reads certificates and keys from configuration in Vert.x's shape.
package tlsconf

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync/atomic"

	"software.sslmate.com/src/go-pkcs12"

	"github.com/fxkit/fxkit/fxconf"
)

// Options says where the own certificates and the trusted ones are.
type Options struct {
	PEM      *PEMKeys  `json:"pemKeyCertOptions"`
	PFX      *PFX      `json:"pfxKeyCertOptions"`
	TrustPEM *PEMTrust `json:"pemTrustOptions"`
	TrustPFX *PFX      `json:"pfxTrustOptions"`
}

// Keys lists the keys of [Options].
func Keys() []string {
	return []string{"pemKeyCertOptions", "pfxKeyCertOptions", "pemTrustOptions", "pfxTrustOptions"}
}

// PEMTrust is certificates, in files or inline.
type PEMTrust struct {
	CertPaths  []string `json:"certPaths"`
	CertValues []string `json:"certValues"`
}

// PEMKeys is certificate chains and their keys, paired in order.
type PEMKeys struct {
	PEMTrust
	CertPath  string          `json:"certPath"`
	CertValue string          `json:"certValue"`
	KeyPath   string          `json:"keyPath"`
	KeyPaths  []string        `json:"keyPaths"`
	KeyValue  fxconf.Secret   `json:"keyValue"`
	KeyValues []fxconf.Secret `json:"keyValues"`
}

// PFX is a PKCS#12 store, in a file or inline in base64.
type PFX struct {
	Path     string        `json:"path" validate:"required_without=Value"`
	Value    fxconf.Secret `json:"value"`
	Password fxconf.Secret `json:"password"`
}

// ConvertJKS tells how to make a Java keystore usable.
const ConvertJKS = "a Java keystore (JKS, JCEKS) cannot be read; convert it with " +
	"keytool -importkeystore -srckeystore OLD.jks -destkeystore NEW.p12 -deststoretype PKCS12"

// IsJKS reports whether data is a Java keystore.
func IsJKS(data []byte) bool {
	return bytes.HasPrefix(data, []byte("\xfe\xed\xfe\xed")) || bytes.HasPrefix(data, []byte("\xce\xce\xce\xce"))
}

// HasKeys reports whether there are own certificates.
func (o Options) HasKeys() bool { return o.PEM != nil || o.PFX != nil }

// HasTrust reports whether there are trusted certificates.
func (o Options) HasTrust() bool { return o.TrustPEM != nil || o.TrustPFX != nil }

// Client returns the configuration of a client. Without trusted certificates it goes by the system's.
func (o Options) Client() (*tls.Config, error) {
	own, ownErr := o.Certificates()
	roots, rootsErr := o.Roots()
	config := &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}
	if len(own) > 0 {
		config.GetClientCertificate = o.renewing(own)
	}
	return config, errors.Join(ownErr, rootsErr)
}

// renewing reads the own certificates anew for each handshake. While they cannot
// be read, as between the writing of a certificate and of its key, the last ones stay.
func (o Options) renewing(first []tls.Certificate) func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
	var last atomic.Pointer[[]tls.Certificate]
	last.Store(&first)
	return func(request *tls.CertificateRequestInfo) (*tls.Certificate, error) {
		if own, err := o.Certificates(); err == nil {
			last.Store(&own)
		}
		for _, cert := range *last.Load() {
			if request.SupportsCertificate(&cert) == nil {
				return &cert, nil
			}
		}
		return &tls.Certificate{}, nil // which sends none
	}
}

// Certificates reads the own certificates.
func (o Options) Certificates() ([]tls.Certificate, error) {
	var all []tls.Certificate
	if p := o.PEM; p != nil {
		var inline []string
		for _, key := range append([]fxconf.Secret{p.KeyValue}, p.KeyValues...) {
			inline = append(inline, key.Reveal())
		}
		chains, chainErr := Gather(append([]string{p.CertPath}, p.CertPaths...), append([]string{p.CertValue}, p.CertValues...))
		keys, keyErr := Gather(append([]string{p.KeyPath}, p.KeyPaths...), inline)
		if err := errors.Join(chainErr, keyErr); err != nil {
			return nil, fmt.Errorf("pemKeyCertOptions: %w", err)
		}
		if len(chains) != len(keys) || len(keys) == 0 {
			return nil, fmt.Errorf("pemKeyCertOptions: there are %d certificates and %d keys; give one key for each", len(chains), len(keys))
		}
		for i := range keys {
			pair, err := tls.X509KeyPair(chains[i], keys[i])
			if err != nil {
				return nil, fmt.Errorf("pemKeyCertOptions: %w", err)
			}
			all = append(all, pair)
		}
	}
	if o.PFX != nil {
		pair, err := o.PFX.Certificate()
		if err != nil {
			return nil, fmt.Errorf("pfxKeyCertOptions: %w", err)
		}
		all = append(all, pair)
	}
	return all, nil
}

// Certificate reads the store's key and its chain.
func (p *PFX) Certificate() (pair tls.Certificate, _ error) {
	data, err := p.read()
	if err != nil {
		return pair, err
	}
	key, leaf, issuers, err := pkcs12.DecodeChain(data, p.Password.Reveal())
	if err != nil {
		return pair, err
	}
	pair = tls.Certificate{PrivateKey: key, Leaf: leaf}
	for _, cert := range append([]*x509.Certificate{leaf}, issuers...) {
		pair.Certificate = append(pair.Certificate, cert.Raw)
	}
	return pair, nil
}

func (p *PFX) read() ([]byte, error) {
	stores, err := Gather([]string{p.Path}, []string{p.Value.Reveal()})
	if err != nil {
		return nil, err
	}
	if IsJKS(stores[0]) {
		return nil, errors.New(ConvertJKS)
	}
	return stores[0], nil
}

// Roots reads the trusted certificates. It returns nil if none are configured.
func (o Options) Roots() (*x509.CertPool, error) {
	if !o.HasTrust() {
		return nil, nil
	}
	pool := x509.NewCertPool()
	if o.TrustPEM != nil {
		bundles, err := Gather(o.TrustPEM.CertPaths, o.TrustPEM.CertValues)
		if err != nil {
			return nil, fmt.Errorf("pemTrustOptions: %w", err)
		}
		if len(bundles) == 0 || slices.ContainsFunc(bundles, func(pem []byte) bool { return !pool.AppendCertsFromPEM(pem) }) {
			return nil, errors.New("pemTrustOptions: each of certPaths and certValues must hold a PEM certificate")
		}
	}
	if o.TrustPFX != nil {
		data, err := o.TrustPFX.read()
		var certs []*x509.Certificate
		if err == nil {
			certs, err = pkcs12.DecodeTrustStore(data, o.TrustPFX.Password.Reveal())
		}
		if err != nil {
			return nil, fmt.Errorf("pfxTrustOptions: %w", err)
		}
		for _, cert := range certs {
			pool.AddCert(cert)
		}
	}
	return pool, nil
}

const maxFileSize = 4 << 20

// Gather reads files, and then inline values that are PEM or base64. It skips empty ones.
func Gather(paths, values []string) ([][]byte, error) {
	var all [][]byte
	for _, path := range paths {
		if path == "" {
			continue
		}
		data, err := readFile(path)
		if err != nil {
			return nil, err
		}
		all = append(all, data)
	}
	for _, value := range values {
		data, err := base64.StdEncoding.DecodeString(value)
		switch {
		case value == "":
			continue
		case strings.Contains(value, "-----BEGIN"):
			data = []byte(strings.ReplaceAll(value, `\n`, "\n")) // as it fits into a variable
		case err != nil:
			return nil, errors.New("an inline value is neither PEM nor base64")
		}
		all = append(all, data)
	}
	return all, nil
}

func readFile(path string) ([]byte, error) {
	if strings.Contains(path, "-----BEGIN") {
		return nil, errors.New("a path holds PEM text; move it to the matching Value key")
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("%s is larger than %d MiB", path, maxFileSize>>20)
	}
	return data, err
}
