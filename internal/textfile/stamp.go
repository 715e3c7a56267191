package textfile

import (
	"io/fs"
	"os"
	"time"
)

// modTimeResolution is the largest step in which any file system records modification times.
const modTimeResolution = 2 * time.Second

// Stamp is a file's metadata at one moment, for detecting a change. Take it before reading the file.
type Stamp struct {
	// info is nil if the file was absent or could not be examined.
	info  fs.FileInfo
	taken time.Time
}

// StampOf returns the file's present stamp.
func StampOf(path string) Stamp {
	stamp := Stamp{taken: time.Now()}
	if info, err := os.Stat(path); err == nil {
		stamp.info = info
	}
	return stamp
}

// Equal reports whether both stamps are of the same file, with the same size, mode and modification time.
func (s Stamp) Equal(other Stamp) bool {
	if s.info == nil || other.info == nil {
		return s.info == nil && other.info == nil
	}
	return os.SameFile(s.info, other.info) &&
		s.info.Size() == other.info.Size() &&
		s.info.Mode() == other.info.Mode() &&
		s.info.ModTime().Equal(other.info.ModTime())
}

// Settled reports whether any later write is sure to give another stamp. That is not so just after a write, because
// a second write within one tick of the file system's clock may leave the size and the time as they were. Until then
// a caller has to compare the content.
func (s Stamp) Settled() bool {
	if s.info == nil {
		return true
	}
	if !s.info.Mode().IsRegular() {
		// A pipe cannot be read twice, so its content must not be compared.
		return true
	}
	return s.taken.Sub(s.info.ModTime()).Abs() > modTimeResolution
}
