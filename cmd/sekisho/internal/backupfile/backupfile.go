// Package backupfile is the backup file: JSON lines with a header, then a record on each line, then the SHA-256 of
// all the lines before, so that a file that is cut short or damaged is never taken for a smaller backup.
package backupfile

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"io"
	"time"

	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/internal/store"
)

const kind = "sekisho-backup"

// Header says what a backup is.
type Header struct {
	Kind string `json:"kind"`
	// Format is the storage format version of the records.
	Format int32     `json:"format"`
	Time   time.Time `json:"time"`
}

// Record is one of a service's records.
type Record struct {
	Service pki.Role `json:"service,omitempty"`
	Key     string   `json:"key,omitempty"`
	Value   []byte   `json:"value,omitempty"`
}

type line struct {
	Record
	Digest string `json:"sha256,omitempty"`
}

// Writer writes a backup.
type Writer struct {
	out    *bufio.Writer
	digest hash.Hash
	lines  *json.Encoder
}

// NewWriter starts a backup.
func NewWriter(w io.Writer, format int32) (*Writer, error) {
	a := &Writer{out: bufio.NewWriter(w), digest: sha256.New()}
	a.lines = json.NewEncoder(io.MultiWriter(a.out, a.digest))
	return a, a.lines.Encode(Header{kind, format, time.Now().UTC().Truncate(time.Second)})
}

// Write adds a record.
func (a *Writer) Write(record Record) error { return a.lines.Encode(record) }

// Close ends the backup.
func (a *Writer) Close() error {
	return errors.Join(a.lines.Encode(line{Digest: hex.EncodeToString(a.digest.Sum(nil))}), a.out.Flush())
}

// Read hands visit each record. Only when it has returned nil is the file known to be whole.
func Read(r io.Reader, visit func(Record) error) (Header, error) {
	const longestLine = 8 << 20
	lines, digest := bufio.NewScanner(r), sha256.New()
	lines.Buffer(nil, longestLine)
	var header Header
	if !lines.Scan() || json.Unmarshal(lines.Bytes(), &header) != nil || header.Kind != kind {
		return header, errors.Join(errors.New(`it is not a file that "sekisho backup" wrote; if it is compressed, unpack it first`), lines.Err())
	}
	if header.Format != store.Format {
		return header, fmt.Errorf("its records have the format %d, and this version of Sekisho reads %d", header.Format, store.Format)
	}
	for number := 2; ; number++ {
		// The scanner drops a "\r", so a copy whose line endings were converted is still good.
		digest.Write(lines.Bytes())
		digest.Write([]byte("\n"))
		var next line
		switch {
		case !lines.Scan():
			return header, errors.Join(fmt.Errorf("it is cut short after line %d", number-1), lines.Err())
		case json.Unmarshal(lines.Bytes(), &next) != nil || next.Key == "" && next.Digest == "":
			return header, fmt.Errorf("line %d is damaged", number)
		case next.Digest == hex.EncodeToString(digest.Sum(nil)):
			return header, expectEnd(lines)
		case next.Digest != "":
			return header, errors.New("its checksum does not match, so it has been damaged or edited")
		}
		if err := visit(next.Record); err != nil {
			return header, fmt.Errorf("line %d: %w", number, err)
		}
	}
}

// expectEnd keeps backups that were appended to one file from being taken for the oldest of them.
func expectEnd(lines *bufio.Scanner) error {
	for lines.Scan() {
		if len(bytes.TrimSpace(lines.Bytes())) > 0 {
			return errors.New("there is more after its checksum")
		}
	}
	return lines.Err()
}
