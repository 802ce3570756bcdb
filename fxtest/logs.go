package fxtest

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
)

// maxRecords is how many lines are kept; the oldest go first.
const maxRecords = 10_000

// LogLine is one line of the application's log.
type LogLine struct {
	Level   slog.Level
	Message string
	// Attrs holds the attributes as a JSON log would: numbers are float64, errors are strings.
	Attrs map[string]any
}

func (r LogLine) String() string {
	text := r.Level.String() + " " + r.Message
	for _, key := range slices.Sorted(maps.Keys(r.Attrs)) {
		text += fmt.Sprintf(" %s=%v", key, r.Attrs[key])
	}
	return text
}

// Logs returns the last 10,000 lines of the application's log, down to debug
// level unless the configuration sets another.
func (a *App) Logs() []LogLine { return a.logs.all() }

// Logged returns the lines that hold text, in their message or their attributes.
func (a *App) Logged(text string) []LogLine {
	return slices.DeleteFunc(a.Logs(), func(r LogLine) bool { return !strings.Contains(r.String(), text) })
}

// recorder reads back what a JSON handler writes, which spares it slog's rules for groups and values.
type recorder struct {
	slog.Handler
	mu      sync.Mutex
	records []LogLine
}

func newRecorder() *recorder {
	r := &recorder{}
	r.Handler = slog.NewJSONHandler(r, &slog.HandlerOptions{Level: slog.LevelDebug})
	return r
}

func (r *recorder) Write(line []byte) (int, error) {
	var record LogLine
	if err := json.Unmarshal(line, &record.Attrs); err != nil {
		return 0, err
	}
	level, _ := record.Attrs[slog.LevelKey].(string)
	_ = record.Level.UnmarshalText([]byte(level)) // an attribute of the same name may have replaced it
	record.Message, _ = record.Attrs[slog.MessageKey].(string)
	for _, key := range []string{slog.TimeKey, slog.LevelKey, slog.MessageKey} {
		delete(record.Attrs, key)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.records = append(r.records[max(0, len(r.records)+1-maxRecords):], record)
	return len(line), nil
}

func (r *recorder) all() []LogLine {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.records)
}

func (r *recorder) String() string {
	var b strings.Builder
	for _, record := range r.all() {
		b.WriteString(record.String() + "\n")
	}
	return b.String()
}
