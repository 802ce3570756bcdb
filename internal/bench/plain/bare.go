//go:build !validated

package main

import "errors"

func check(c config) error {
	if c.Content == "" {
		return errors.New("content is required")
	}
	return nil
}
