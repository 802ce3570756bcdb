package fxconf

import (
	"fmt"
	"io"
	"log/slog"
	"strconv"

	"github.com/fxkit/fxkit/fxconf/internal/bind"
	"github.com/fxkit/fxkit/fxconf/internal/mask"
)

// Secret is text that never prints: fmt, slog and the encoders all show ***.
// The key that it is bound to is masked wherever configuration is shown.
type Secret struct {
	// A pointer, since fmt prints an unexported field without asking its type.
	text *string
}

// NewSecret wraps text.
func NewSecret(text string) Secret { return Secret{&text} }

// Reveal returns the text.
func (s Secret) Reveal() string {
	if s.text == nil {
		return ""
	}
	return *s.text
}

// String returns ***.
func (Secret) String() string { return mask.Hidden }

// Format prints *** for every verb.
func (Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, mask.Hidden) }

// LogValue returns ***.
func (Secret) LogValue() slog.Value { return slog.StringValue(mask.Hidden) }

// MarshalText returns ***.
func (Secret) MarshalText() ([]byte, error) { return []byte(mask.Hidden), nil }

// UnmarshalText sets the text.
func (s *Secret) UnmarshalText(text []byte) error {
	*s = NewSecret(string(text))
	return nil
}

// ByteSize is a number of bytes, written like 512, "10 MB" or "64KiB".
// kB, MB and GB are powers of 1000; K, Ki and KiB and their kin, of 1024.
type ByteSize int64

// UnmarshalText parses a size.
func (b *ByteSize) UnmarshalText(text []byte) error {
	n, err := bind.ParseSize(string(text))
	*b = ByteSize(n)
	return err
}

// String returns the size in the largest binary unit that holds it exactly.
func (b ByteSize) String() string {
	unit := "B"
	for _, next := range []string{"KiB", "MiB", "GiB", "TiB"} {
		if b == 0 || b%1024 != 0 {
			break
		}
		b, unit = b/1024, next
	}
	return strconv.FormatInt(int64(b), 10) + unit
}
