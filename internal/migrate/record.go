package migrate

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
)

const (
	recordFile = "copse-files"
	sampleSize = 4 << 10
)

// record says which of Redis's files a node's data accounts for, by their
// fingerprints. Losing it costs a needless warning and one needless copy of a dump.
type record struct {
	Imported string `json:"imported,omitempty"`
	Saved    string `json:"saved,omitempty"`
}

// readRecord takes a file that is missing or damaged for an empty record.
func readRecord(dir string) (r record) {
	text, err := os.ReadFile(filepath.Join(dir, recordFile))
	if err != nil || json.Unmarshal(text, &r) != nil {
		return record{}
	}
	return r
}

func (r record) write(dir string) error {
	return WriteFile(filepath.Join(dir, recordFile), func(w io.Writer) error { return json.NewEncoder(w).Encode(r) })
}

// covers reports whether the node has imported or saved the source as it is now.
func (r record) covers(s source) bool {
	sum, err := s.fingerprint()
	return err == nil && (sum == r.Imported || sum == r.Saved)
}

// fingerprint digests the size and both ends of each part. A dump starts with
// the time of its making and ends with its checksum, and a log only grows, so
// that tells files apart without reading them through.
func (s source) fingerprint() (string, error) {
	parts, err := s.parts()
	if err != nil {
		return "", err
	}
	digest := sha256.New()
	for _, path := range parts {
		if err := sample(digest, path); err != nil {
			return "", err
		}
	}
	return fmt.Sprintf("%x", digest.Sum(nil)), nil
}

func sample(w io.Writer, path string) error {
	size, err := regularSize(path)
	if err != nil {
		return err
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	if _, err = fmt.Fprintln(w, size); err == nil {
		head, tail := io.NewSectionReader(file, 0, sampleSize), io.NewSectionReader(file, max(size-sampleSize, 0), sampleSize)
		_, err = io.Copy(w, io.MultiReader(head, tail))
	}
	return errors.Join(err, file.Close())
}
