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

	"github.com/sekisho/sekisho/internal/store"
)

const maxLineBytes = 8 << 20

// Read calls visit for each record. The checksum comes last, so the records can be trusted only once Read has
// returned without an error.
func Read(from io.Reader, visit func(Record) error) (Header, error) {
	r := &reader{lines: bufio.NewScanner(from), digest: sha256.New()}
	r.lines.Buffer(nil, maxLineBytes)
	header, err := r.readHeader()
	if err != nil {
		return Header{}, err
	}
	if err := r.readRecords(visit); err != nil {
		return Header{}, err
	}
	if err := r.expectEnd(); err != nil {
		return Header{}, err
	}
	return header, nil
}

type reader struct {
	lines      *bufio.Scanner
	lineNumber int
	digest     hash.Hash
}

// scan advances to the next line, and reports whether there is one.
func (r *reader) scan() bool {
	if !r.lines.Scan() {
		return false
	}
	r.lineNumber++
	return true
}

// hashLine adds the current line to the digest. The scanner has dropped any "\r", so a copy whose line endings were
// converted is still good.
func (r *reader) hashLine() {
	r.digest.Write(r.lines.Bytes())
	r.digest.Write([]byte("\n"))
}

var errNotABackup = errors.New(`it is not a file that "sekisho backup" wrote; if it is compressed, unpack it first`)

func (r *reader) readHeader() (Header, error) {
	if !r.scan() {
		return Header{}, errors.Join(errNotABackup, r.lines.Err())
	}
	var header Header
	err := json.Unmarshal(r.lines.Bytes(), &header)
	if err != nil || header.Kind != headerKind {
		return Header{}, errNotABackup
	}
	if header.Format < store.OldestFormat || header.Format > store.Format {
		return Header{}, fmt.Errorf(
			"its records have the format %d, and this version of Sekisho reads %d to %d",
			header.Format, store.OldestFormat, store.Format)
	}
	r.hashLine()
	return header, nil
}

// readRecords reads up to the checksum, and verifies it.
func (r *reader) readRecords(visit func(Record) error) error {
	for r.scan() {
		var next line
		err := json.Unmarshal(r.lines.Bytes(), &next)
		if err != nil || next.Key == "" && next.Checksum == "" {
			return fmt.Errorf("line %d is damaged", r.lineNumber)
		}
		if next.Checksum != "" {
			return r.verify(next.Checksum)
		}
		r.hashLine()
		if err := visit(next.Record); err != nil {
			return fmt.Errorf("line %d: %w", r.lineNumber, err)
		}
	}
	return errors.Join(fmt.Errorf("it is cut short after line %d", r.lineNumber), r.lines.Err())
}

func (r *reader) verify(checksum string) error {
	if checksum != hex.EncodeToString(r.digest.Sum(nil)) {
		return errors.New("its checksum does not match, so it has been damaged or edited")
	}
	return nil
}

// expectEnd keeps backups that were appended to one file from being taken for the oldest of them.
func (r *reader) expectEnd() error {
	for r.scan() {
		if len(bytes.TrimSpace(r.lines.Bytes())) > 0 {
			return errors.New("there is more after its checksum")
		}
	}
	return r.lines.Err()
}
