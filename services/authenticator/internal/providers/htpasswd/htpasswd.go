// Package htpasswd is the provider that checks passwords against a file in Apache's htpasswd format.
package htpasswd

import (
	"context"
	"crypto/sha256"
	"log/slog"
	"runtime"
	"runtime/debug"
	"sync"
	"unsafe"
	"weak"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/textfile"
	"github.com/sekisho/sekisho/services/authenticator/provider"
)

// MaxFileBytes is the limit on the file.
const MaxFileBytes = 64 * textfile.MiB

// hashing leaves half the cores free, so that a flood of logins cannot starve token validation.
var hashing = make(chan struct{}, max(runtime.GOMAXPROCS(0)/2, 1))

// Settings are the provider's config keys.
type Settings struct {
	File config.File `yaml:"file"`
}

// Check implements provider.Settings.
func (s *Settings) Check(at config.Cursor, _ config.IdentityProvider, _ *config.Config) {
	at.At("file").Require(!s.File.IsZero())
}

// Open implements provider.Settings.
func (s *Settings) Open(env provider.Env) (provider.Provider, error) {
	file := sharedFile(s.File.Path, env.Log)
	if _, err := file.table(); err != nil {
		// A file that opens needs no reload, since each login looks at it. This one's repair must start one.
		s.File.Watch()
		return provider.Provider{}, s.File.At.Problem("%v", err)
	}
	return provider.Provider{Password: file, Recheck: file}, nil
}

type watchedFile struct {
	path string
	log  *slog.Logger

	mu     sync.Mutex
	stamp  textfile.Stamp
	digest [sha256.Size]byte
	parsed *Table
}

// watched has the files in use, so that a reload of the config does not hold a second copy of each.
var watched = struct {
	sync.Mutex
	files map[string]weak.Pointer[watchedFile]
}{files: map[string]weak.Pointer[watchedFile]{}}

func sharedFile(path string, log *slog.Logger) *watchedFile {
	watched.Lock()
	defer watched.Unlock()
	file := watched.files[path].Value()
	if file == nil {
		file = &watchedFile{path: path, log: log}
		watched.files[path] = weak.Make(file)
	}
	return file
}

func (f *watchedFile) CheckPassword(ctx context.Context, username string, password []byte) (provider.Identity, error) {
	select {
	case hashing <- struct{}{}:
		defer func() { <-hashing }()
	case <-ctx.Done():
		return provider.Identity{}, ctx.Err()
	}
	users, err := f.table()
	if err != nil {
		return provider.Identity{}, err
	}
	switch {
	case users.Verify(username, password):
		return provider.Identity{ID: username}, nil
	case users.users.hash(username) == "":
		return provider.Identity{}, provider.ErrNoAccount
	}
	return provider.Identity{}, provider.ErrRejected
}

func (f *watchedFile) Recheck(_ context.Context, id string) (provider.Identity, error) {
	users, err := f.table()
	if err != nil {
		return provider.Identity{ID: id}, err
	}
	// A hash that has been spoiled, as with a "!" in front, is how a user is locked.
	if _, usable := effortOf(users.users.hash(id)); !usable {
		err = provider.ErrRejected
	}
	return provider.Identity{ID: id}, err
}

// table returns the file as it is now. A file that cannot be read admits nobody, not its last known users.
func (f *watchedFile) table() (*Table, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	stamp := textfile.StampOf(f.path)
	if f.parsed != nil && f.stamp.Settled() && f.stamp.Equal(stamp) {
		return f.parsed, nil
	}
	// A large file goes before its successor comes, at the price of being parsed again if it has not changed.
	const large = 8 * textfile.MiB
	if f.parsed != nil && len(f.parsed.users.text) > large {
		f.parsed = nil
		debug.FreeOSMemory()
	}
	text, err := textfile.Read(f.path, MaxFileBytes)
	if err != nil {
		return nil, err
	}
	if digest := sha256.Sum256(text); f.parsed == nil || digest != f.digest {
		f.parsed, f.digest = Parse(unsafe.String(unsafe.SliceData(text), len(text))), digest //nolint:gosec // Nothing else has the bytes, and a copy would double them.
		for _, problem := range f.parsed.problems {
			f.log.Warn("the htpasswd file has a problem", "file", f.path, "problem", problem)
		}
	}
	f.stamp = stamp
	return f.parsed, nil
}
