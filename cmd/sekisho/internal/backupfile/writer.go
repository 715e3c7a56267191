package backupfile

import (
	"bufio"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"hash"
	"io"
	"time"
)

// Writer writes a backup.
type Writer struct {
	out    *bufio.Writer
	digest hash.Hash
	// encoder writes to both out and digest.
	encoder *json.Encoder
}

// NewWriter starts a backup of records in the given storage format.
func NewWriter(to io.Writer, format int32) (*Writer, error) {
	w := &Writer{out: bufio.NewWriter(to), digest: sha256.New()}
	w.encoder = json.NewEncoder(io.MultiWriter(w.out, w.digest))
	header := Header{
		Kind:   headerKind,
		Format: format,
		Time:   time.Now().UTC().Truncate(time.Second),
	}
	if err := w.encoder.Encode(header); err != nil {
		return nil, err
	}
	return w, nil
}

// Write adds a record.
func (w *Writer) Write(record Record) error { return w.encoder.Encode(record) }

// Close ends the backup with its checksum. It does not close the underlying writer.
func (w *Writer) Close() error {
	if err := w.encoder.Encode(line{Checksum: hex.EncodeToString(w.digest.Sum(nil))}); err != nil {
		return err
	}
	return w.out.Flush()
}
