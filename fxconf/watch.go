package fxconf

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/fsnotify/fsnotify"

	"github.com/fxkit/fxkit/fxconf/internal/format"
)

// A file is read only once it has been still this long, so not half written.
const settleTime = 100 * time.Millisecond

// stamps holds the state of the files and directories that a load looked at.
type stamps map[string]stamp

type stamp struct {
	isDir   bool
	info    fs.FileInfo // nil for a file that is not there
	listing string      // a directory's configuration files and folders
}

func (s stamps) add(file string)   { s[filepath.Clean(file)] = stampOf(file, false) }
func (s stamps) addDir(dir string) { s[filepath.Clean(dir)] = stampOf(filepath.Clean(dir), true) }

func stampOf(name string, isDir bool) stamp {
	if !isDir {
		info, _ := os.Stat(name) // through links, so that a swapped link is a change
		return stamp{info: info}
	}
	entries, _ := os.ReadDir(name)
	var names []string
	for _, entry := range entries {
		if _, known := format.Of(entry.Name()); known || !entry.Type().IsRegular() {
			names = append(names, entry.Name())
		}
	}
	return stamp{isDir: true, listing: strings.Join(names, "/")}
}

func (s stamps) renewed() stamps {
	now := make(stamps, len(s))
	for name, old := range s {
		now[name] = stampOf(name, old.isDir)
	}
	return now
}

func (s stamps) equal(other stamps) bool {
	return maps.EqualFunc(s, other, func(a, b stamp) bool {
		if a.info == nil || b.info == nil {
			return a.info == nil && b.info == nil && a.listing == b.listing
		}
		return os.SameFile(a.info, b.info) && a.info.Size() == b.info.Size() && a.info.ModTime().Equal(b.info.ModTime())
	})
}

// directories lists what to watch. Editors and Kubernetes replace a file rather
// than write to it, which only its directory sees.
func (s stamps) directories() []string {
	var dirs []string
	for name := range s {
		dirs = append(dirs, directoriesOf(name)...)
	}
	slices.Sort(dirs)
	return slices.Compact(dirs)
}

// directoriesOf follows a path as the system does. It returns the directory of each link on the way, since a watch
// does not see its own link swapped, and then the last directory that it reaches, where the rest is or may appear.
func directoriesOf(name string) (dirs []string) {
	const maxLinks = 40
	reached, steps := splitPath(".", name)
	for len(steps) > 0 && len(dirs) < maxLinks {
		next := filepath.Join(reached, steps[0])
		steps = steps[1:]
		if target, err := os.Readlink(next); err == nil {
			dirs = append(dirs, reached)
			var more []string
			reached, more = splitPath(reached, target)
			steps = append(more, steps...)
			continue
		}
		if info, err := os.Stat(next); err != nil || !info.IsDir() {
			break
		}
		reached = next
	}
	return append(dirs, reached)
}

// splitPath returns where a path starts, which is from unless it is absolute, and its steps.
func splitPath(from, name string) (start string, steps []string) {
	if filepath.IsAbs(name) {
		volume := filepath.VolumeName(name)
		from, name = volume+string(filepath.Separator), name[len(volume):]
	}
	return from, strings.Split(filepath.ToSlash(name), "/")
}

func (c *Config) seen() stamps {
	c.reloading.Lock()
	defer c.reloading.Unlock()
	return c.loader.files.seen
}

// fileWatcher watches every file that the last load read or looked for.
//
// An event only prompts a look at the files' stamps, settleTime later. A change is reported when the
// stamps differ from those of the last load, and have stayed the same for two looks in a row.
type fileWatcher struct{ conf *Config }

func (w fileWatcher) Watch(ctx context.Context, changed func()) error {
	events, err := fsnotify.NewWatcher()
	if err != nil {
		return err
	}
	defer func() { _ = events.Close() }()
	var lastLook stamps // what the last look saw, if it differed from what was loaded
	mustPoll := false   // some directory cannot be watched
	for look := time.After(0); ; {
		var poll <-chan time.Time
		if mustPoll {
			poll = time.After(retryPause)
		}
		select {
		case <-ctx.Done():
			return nil
		case <-poll:
		case <-events.Events:
		case err := <-events.Errors:
			w.conf.log.Load().Debug("file events were lost; looking at the files", "error", err)
		case <-look:
			loaded := w.conf.seen()
			err := retarget(events, loaded.directories())
			if err != nil && !mustPoll {
				w.conf.log.Load().Warn("cannot watch a directory; looking at the files every few seconds", "error", err)
			}
			mustPoll = err != nil
			now := loaded.renewed()
			look = nil
			if now.equal(loaded) {
				lastLook = nil
				continue
			}
			if now.equal(lastLook) {
				changed()
			}
			lastLook = now // and look again, since a reload may bring in other files
		}
		if look == nil {
			look = time.After(settleTime)
		}
	}
}

func retarget(events *fsnotify.Watcher, dirs []string) error {
	for _, dir := range events.WatchList() {
		if !slices.Contains(dirs, dir) {
			_ = events.Remove(dir) // it may be gone already
		}
	}
	var errs []error
	for _, dir := range dirs {
		if err := events.Add(dir); err != nil && !os.IsNotExist(err) {
			errs = append(errs, &fs.PathError{Op: "watch", Path: dir, Err: err})
		}
	}
	return errors.Join(errs...)
}
