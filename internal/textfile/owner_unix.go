//go:build unix

package textfile

import (
	"os"
	"syscall"
)

// keepOwner gives the new file the owner of the one at path. Otherwise an edit by root would lock the server out.
func keepOwner(file *os.File, path string) error {
	if os.Geteuid() != 0 {
		return nil
	}
	old, err := os.Stat(path)
	if err != nil {
		return nil //nolint:nilerr // With no old file, there is no owner to keep.
	}
	owner, ok := old.Sys().(*syscall.Stat_t)
	if !ok {
		return nil
	}
	return file.Chown(int(owner.Uid), int(owner.Gid))
}
