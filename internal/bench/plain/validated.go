//go:build validated

package main

import "github.com/gin-gonic/gin/binding"

// check uses the validator that hello uses too. Linking it keeps the linker from dropping unused methods.
func check(c config) error { return binding.Validator.ValidateStruct(c) }
