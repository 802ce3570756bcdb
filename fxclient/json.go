package fxclient

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
)

const maxJSON, maxErrorBody = 32 << 20, 64 << 10

// StatusError is the error of [Get] and [Do] for a status outside 2xx.
type StatusError struct {
	Status int
	Header http.Header
	// Body is the first 64 KiB. It is not in the error's text, since it may be secret.
	Body []byte

	request string
}

func (e *StatusError) Error() string { return fmt.Sprintf("%s: status %d", e.request, e.Status) }

// Get decodes the JSON at a path.
func Get[T any](ctx context.Context, client *http.Client, path string) (T, error) {
	return Do[T](ctx, client, http.MethodGet, path, nil)
}

// Do sends body as JSON, unless it is nil, and decodes a response of up to 32 MiB. An empty one is the zero T.
func Do[T any](ctx context.Context, client *http.Client, method, path string, body any) (result T, err error) {
	var data []byte
	if body != nil {
		data, err = json.Marshal(body)
		if err != nil {
			return result, err
		}
	}
	req, err := http.NewRequestWithContext(With(ctx, func(p *policy) { p.buffered = true }), method, path, bytes.NewReader(data))
	if err != nil {
		return result, err
	}
	req.Header.Set("Accept", "application/json")
	if body != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	res, err := client.Do(req)
	if err != nil {
		if quoting, ok := errors.AsType[*url.Error](err); ok {
			quoting.URL, _, _ = strings.Cut(quoting.URL, "?") // that is where tokens end up
		}
		return result, err
	}
	defer func() { _ = res.Body.Close() }()
	request := method + " " + res.Request.URL.Host + res.Request.URL.Path
	if t, ours := client.Transport.(*Transport); ours {
		request = t.Service() + ": " + request
	}
	if res.StatusCode/100 != 2 {
		data, _ = io.ReadAll(io.LimitReader(res.Body, maxErrorBody)) // the status is the news
		return result, &StatusError{res.StatusCode, res.Header, data, request}
	}
	data, err = io.ReadAll(io.LimitReader(res.Body, maxJSON+1))
	if len(data) > maxJSON {
		err = fmt.Errorf("it is larger than %d MiB", maxJSON>>20)
	} else if err == nil && len(data) > 0 {
		err = json.Unmarshal(data, &result)
	}
	if err != nil {
		return result, fmt.Errorf("%s: read the response: %w", request, err)
	}
	return result, nil
}
