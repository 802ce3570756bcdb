package nats

import (
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	client "github.com/nats-io/nats.go"

	"github.com/fxkit/fxkit/fxbus/internal/remote"
)

// A message without headers is taken as version 1, so that any NATS client can send one.
const (
	versionHeader  = "Fxbus-Version"
	version        = "1"
	timeoutHeader  = "Fxbus-Timeout"  // what is left of it, since clocks differ
	deadlineHeader = "Fxbus-Deadline" // by the caller's clock, to find a call that was held up on the way
	lateHeader     = "Fxbus-Late"     // marks the reply to a call that was not run, since that deadline had passed
	metadataHeader = "Fxbus-Metadata" // as a URL's query
	errorHeader    = "Fxbus-Error"    // marks a reply whose data is a handlerError in JSON
)

// subjectOf escapes all that NATS would take for a wildcard, a blank or an empty word.
func (t *transport) subjectOf(address string, topic bool) string {
	words := strings.Split(address, ".")
	for i, word := range words {
		words[i] = url.QueryEscape(word)
		if word == "" {
			words[i] = "%"
		}
	}
	kind := ".call."
	if topic {
		kind = ".topic."
	}
	return t.Subject + kind + strings.Join(words, ".")
}

// checkLength refuses a subject for which the server would close the connection.
func (t *transport) checkLength(subject string) error {
	const rest = 64 // of the line: the verb, the subject for a reply less its prefix, and the sizes
	if limit := t.MaxControlLine - len(t.InboxPrefix) - rest; len(subject) > limit {
		return fmt.Errorf("the address is too long for NATS: its subject has %d bytes once it is escaped, and may have %d", len(subject), limit)
	}
	return nil
}

func (t *transport) encode(m remote.Message, topic bool) (*client.Msg, error) {
	msg := client.NewMsg(t.subjectOf(m.Address, topic))
	if err := t.checkLength(msg.Subject); err != nil {
		return nil, err
	}
	msg.Header.Set(versionHeader, version)
	if len(m.Metadata) > 0 {
		pairs := url.Values{}
		for key, value := range m.Metadata {
			pairs.Set(key, value)
		}
		msg.Header.Set(metadataHeader, pairs.Encode())
	}
	var err error
	msg.Data, err = t.codec.Marshal(m.Body)
	if err != nil {
		return nil, fmt.Errorf("encode the message: %w", err)
	}
	return msg, nil
}

func metadataOf(msg *client.Msg) (map[string]string, error) {
	if got := msg.Header.Get(versionHeader); got != "" && got != version {
		return nil, fmt.Errorf("the message is of version %q, and this process reads %s; upgrade it", got, version)
	}
	pairs, err := url.ParseQuery(msg.Header.Get(metadataHeader))
	metadata := make(map[string]string, len(pairs))
	for key := range pairs {
		metadata[key] = pairs.Get(key)
	}
	return metadata, err
}

// deadlineOf returns when a call that is taken up now runs out, and whether the caller's own deadline has passed by our clock.
// Normally the time counts from now. For a call that was sent before queuedUntil it has been running in our queue.
func deadlineOf(msg *client.Msg, queuedUntil time.Time) (deadline time.Time, late bool) {
	left, err := time.ParseDuration(msg.Header.Get(timeoutHeader))
	if err != nil {
		return time.Time{}, false
	}
	now := time.Now()
	callers, err := time.Parse(time.RFC3339Nano, msg.Header.Get(deadlineHeader))
	switch {
	case err != nil:
	case !now.Before(callers):
		return time.Time{}, true
	case callers.Add(-left).Before(queuedUntil):
		left = min(left, callers.Sub(now))
	}
	return now.Add(left), false
}

func (t *transport) encodeReply(reply any, err error) *client.Msg {
	msg := &client.Msg{}
	if err == nil {
		msg.Data, err = t.codec.Marshal(reply)
	}
	if err != nil {
		e := &handlerError{Text: err.Error()}
		e.add(err)
		msg.Header = client.Header{errorHeader: {"true"}}
		msg.Data, _ = json.Marshal(e) // it is only strings
	}
	return msg
}

func (t *transport) decodeReply(msg *client.Msg, reply any) (err error) {
	if msg.Header.Get(errorHeader) == "" {
		err = t.codec.Unmarshal(msg.Data, reply)
	} else if e := new(handlerError); json.Unmarshal(msg.Data, e) == nil {
		return remote.Returned{Err: e}
	} else {
		return remote.Returned{Err: &handlerError{Text: string(msg.Data)}}
	}
	if err != nil {
		return fmt.Errorf("decode the reply: %w", err)
	}
	return nil
}

// handlerError is an error from another process. It matches any error that has the
// type and the text of one in the original's chain, so sentinels need no registration.
type handlerError struct {
	Text  string   `json:"error"`
	Chain []string `json:"chain"`
}

func fingerprint(err error) string { return fmt.Sprintf("%T: %v", err, err) }

func (e *handlerError) add(err error) {
	const maxChain = 64
	if err == nil || len(e.Chain) >= maxChain {
		return
	}
	e.Chain = append(e.Chain, fingerprint(err))
	switch err := err.(type) { //nolint:errorlint // this walks the chain
	case *handlerError:
		e.Chain = append(e.Chain, err.Chain[:min(len(err.Chain), maxChain)]...)
	case interface{ Unwrap() error }:
		e.add(err.Unwrap())
	case interface{ Unwrap() []error }:
		for _, inner := range err.Unwrap() {
			e.add(inner)
		}
	}
}

func (e *handlerError) Error() string        { return e.Text }
func (e *handlerError) Is(target error) bool { return slices.Contains(e.Chain, fingerprint(target)) }
