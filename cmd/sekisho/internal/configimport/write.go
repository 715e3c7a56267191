package configimport

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// File is a file to be written. Its content is not exported, since it may be a secret.
type File struct {
	Name    string
	Mode    fs.FileMode
	content []byte
}

// Write makes the files, all or none. It never replaces one, nor follows a link that stands in its place.
func (r *Result) Write() error {
	var clashes []error
	for _, file := range r.Files {
		path := filepath.Join(r.dir, file.Name)
		if _, err := os.Lstat(path); err == nil {
			clashes = append(clashes, fmt.Errorf("%s exists, and is never overwritten; choose another directory", path))
		}
	}
	if len(clashes) > 0 {
		return errors.Join(clashes...)
	}
	if err := os.MkdirAll(r.dir, 0o750); err != nil {
		return err
	}
	for i, file := range r.Files {
		if err := file.create(r.dir); err != nil {
			for _, made := range r.Files[:i] {
				err = errors.Join(err, os.Remove(filepath.Join(r.dir, made.Name)))
			}
			return err
		}
	}
	return nil
}

func (f File) create(dir string) error {
	out, err := os.OpenFile(filepath.Join(dir, f.Name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, f.Mode)
	if err != nil {
		return err
	}
	_, err = out.Write(f.content)
	if err = errors.Join(err, out.Sync(), out.Close()); err != nil {
		return errors.Join(err, os.Remove(out.Name()))
	}
	return nil
}
