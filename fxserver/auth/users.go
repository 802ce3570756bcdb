package auth

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/crypto/bcrypt"

	"github.com/fxkit/fxkit/fxconf"
)

// Accounts lists users by name.
type Accounts map[string]Account

// Account is one user. It holds only hashes.
type Account struct {
	// PasswordHash is bcrypt's, as htpasswd -nB makes it.
	PasswordHash fxconf.Secret `json:"passwordHash"`
	// APIKeyHashes are SHA-256 in hex, as sha256sum makes them. The keys must be long and random.
	APIKeyHashes []fxconf.Secret `json:"apiKeyHashes"`
	Authorities  []string        `json:"authorities"`
	Claims       map[string]any  `json:"claims"`
}

// Validate refuses what is not a hash.
func (a Accounts) Validate() error {
	_, err := a.index()
	return err
}

type accountIndex struct {
	Accounts
	byKey map[[sha256.Size]byte]string
	// decoy is the costliest hash. It is checked for an unknown name, so that time does not tell who has an account.
	decoy []byte
}

func (a Accounts) index() (*accountIndex, error) {
	index, highest := &accountIndex{Accounts: a, byKey: map[[sha256.Size]byte]string{}}, 0
	var errs []error
	for _, name := range slices.Sorted(maps.Keys(a)) {
		hash := []byte(a[name].PasswordHash.Reveal())
		if cost, err := bcrypt.Cost(hash); err != nil && len(hash) > 0 {
			errs = append(errs, fmt.Errorf("%s: passwordHash is not a bcrypt hash; make one with htpasswd -nB NAME", name))
		} else if cost > highest {
			index.decoy, highest = hash, cost
		}
		for _, text := range a[name].APIKeyHashes {
			sum, err := hex.DecodeString(strings.TrimSpace(text.Reveal()))
			if err != nil || len(sum) != sha256.Size {
				errs = append(errs, fmt.Errorf("%s: each of apiKeyHashes must be 64 hex digits; make one with printf %%s KEY | sha256sum", name))
			} else if other, taken := index.byKey[[sha256.Size]byte(sum)]; taken {
				errs = append(errs, fmt.Errorf("%s: %s has the same API key", name, other))
			} else {
				index.byKey[[sha256.Size]byte(sum)] = name
			}
		}
	}
	return index, errors.Join(errs...)
}

// Users is a [Provider] that checks passwords and API keys against a list of accounts.
type Users struct {
	index atomic.Pointer[accountIndex]
	// hashing keeps guesses from taking more than their share of the processors.
	hashing chan struct{}
}

// NewUsers returns the provider of the accounts.
func NewUsers(accounts Accounts) (*Users, error) {
	u := &Users{hashing: make(chan struct{}, max(1, runtime.GOMAXPROCS(0)-1))}
	index, err := accounts.index()
	u.index.Store(index)
	return u, err
}

// Authenticate implements [Provider].
func (u *Users) Authenticate(ctx context.Context, c Credentials) (User, error) {
	index, name := u.index.Load(), c.Name
	if key := c.APIKey.Reveal(); key != "" {
		var known bool
		name, known = index.byKey[sha256.Sum256([]byte(key))]
		if !known {
			return User{}, ErrBadCredentials
		}
	} else if err := u.checkPassword(ctx, index, c); err != nil {
		return User{}, err
	}
	return User{name, slices.Clone(index.Accounts[name].Authorities), maps.Clone(index.Accounts[name].Claims)}, nil
}

func (u *Users) checkPassword(ctx context.Context, index *accountIndex, c Credentials) error {
	const maxPassword = 72 // bcrypt reads no more
	password, hash := []byte(c.Password.Reveal()), []byte(index.Accounts[c.Name].PasswordHash.Reveal())
	if len(password) == 0 || len(password) > maxPassword {
		return ErrBadCredentials
	}
	select {
	case u.hashing <- struct{}{}:
		defer func() { <-u.hashing }()
	case <-ctx.Done():
		return ctx.Err()
	}
	known := len(hash) > 0
	if !known {
		hash = index.decoy
	}
	if bcrypt.CompareHashAndPassword(hash, password) != nil || !known {
		return ErrBadCredentials
	}
	return nil
}
