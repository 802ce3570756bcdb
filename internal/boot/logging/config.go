// Package logging is the slog handler that configuration steers.
package logging

import (
	"errors"
	"log/slog"
	"math"
	"strings"

	"github.com/fxkit/fxkit/fxconf"
)

// Config is the section fxkit.log.
type Config struct {
	Format string `json:"format" default:"text" validate:"oneof=text json"`
	Root   *Level `json:"rootLogger"`
	// Levels maps components to levels. Nested keys are joined by dots.
	Levels fxconf.Value `json:"levels"`

	levels map[string]slog.Level
}

// Validate reads the levels.
func (c *Config) Validate() error {
	c.levels = map[string]slog.Level{}
	if c.Levels.Exists() && !c.Levels.IsObject() {
		return errors.New(`levels must map components to levels, as in {"orders": "debug"}`)
	}
	return c.collect(c.Levels, "")
}

func (c *Config) collect(section fxconf.Value, prefix string) error {
	var errs []error
	for _, key := range section.Keys() {
		var level Level
		switch v := section.Key(key); {
		case v.IsObject():
			errs = append(errs, c.collect(v, prefix+key+"."))
		case v.Exists():
			errs = append(errs, v.Decode(&level))
			c.levels[prefix+key] = slog.Level(level)
		}
	}
	return errors.Join(errs...)
}

// levelOf returns the level of a component, or of the longest dotted prefix of its name that has one.
func (c *Config) levelOf(component string) (slog.Level, bool) {
	for name := component; name != "" && len(c.levels) > 0; name = name[:max(0, strings.LastIndexByte(name, '.'))] {
		if level, ok := c.levels[name]; ok {
			return level, true
		}
	}
	if c.Root != nil {
		return slog.Level(*c.Root), true
	}
	return slog.LevelInfo, false
}

// Level is a slog level that also goes by log4j's names.
type Level slog.Level

// UnmarshalText reads a level in any letter case.
func (l *Level) UnmarshalText(text []byte) error {
	name, _, _ := strings.Cut(strings.ToLower(string(text)), ",") // log4j lists appenders after it
	level, ok := map[string]slog.Level{
		"all": math.MinInt32, "trace": slog.LevelDebug - 4, "debug": slog.LevelDebug, "info": slog.LevelInfo,
		"warn": slog.LevelWarn, "warning": slog.LevelWarn, "error": slog.LevelError, "fatal": slog.LevelError + 4,
		"off": math.MaxInt32,
	}[strings.TrimSpace(name)]
	*l = Level(level)
	if !ok {
		return errors.New("the levels are trace, debug, info, warn, error and off")
	}
	return nil
}
