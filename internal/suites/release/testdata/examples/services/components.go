package main

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"
)

//go:generate go tool fxbusgen -o components_bus.go RandomGenerator DateTimeGenerator

type RandomGenerator interface {
	Generate(ctx context.Context, limit int) (int, error)
}

type DateTimeGenerator interface {
	Generate(ctx context.Context) (string, error)
}

var ErrLimit = errors.New("max must be a whole number above 0")

type Dice struct{}

func NewDice() Dice { return Dice{} }

func (Dice) Generate(_ context.Context, limit int) (int, error) {
	if limit <= 0 {
		return 0, ErrLimit
	}
	return rand.IntN(limit), nil
}

type ClockConfig struct {
	ZoneID string `json:"zoneId" validate:"required,timezone"`
}

type Clock struct{ zone *time.Location }

func NewClock(config ClockConfig) (Clock, error) {
	zone, err := time.LoadLocation(config.ZoneID)
	return Clock{zone}, err
}

func (c Clock) Generate(context.Context) (string, error) {
	return time.Now().In(c.zone).Format(time.RFC3339) + "[" + c.zone.String() + "]", nil
}
