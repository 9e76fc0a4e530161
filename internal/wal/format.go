package wal

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"strconv"
	"strings"

	"github.com/copsedb/copse/internal/version"
)

// Layout is the version in the preamble of the files that this package writes: the
// oldest data format that lays them out so. What they hold has marks of its own.
const Layout = 1

// ErrNewerFormat means that data is intact but of a later format than this build knows.
var ErrNewerFormat = errors.New("written by a newer version of Copse")

const (
	manifestMagic = "CopseMan"
	segmentMagic  = "CopseSeg"
	snapshotMagic = "CopseSnp"
	fileMagic     = "CopseRec"

	preambleSize = 16
	checksumSize = 4

	manifestName   = "state"
	segmentSuffix  = ".seg"
	spareSuffix    = ".spare"
	snapshotSuffix = ".snap"
	tempSuffix     = ".tmp"
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// CorruptError reports damage that a crash cannot explain.
type CorruptError struct {
	File   string
	Offset int64
	Reason string
}

func (e *CorruptError) Error() string {
	return fmt.Sprintf("%s is corrupt at offset %d: %s", e.File, e.Offset, e.Reason)
}

func corrupt(file string, offset int64, reason string) error {
	return &CorruptError{File: file, Offset: offset, Reason: reason}
}

func isCorrupt(err error) bool {
	var c *CorruptError
	return errors.As(err, &c)
}

func checksum(seed uint32, p []byte) uint32 { return crc32.Update(seed, castagnoli, p) }

// seal appends the checksum of b.
func seal(b []byte) []byte { return le.AppendUint32(b, checksum(0, b)) }

// sealed reports whether b ends with the checksum of the rest.
func sealed(b []byte) bool {
	n := len(b) - checksumSize
	return le.Uint32(b[n:]) == checksum(0, b[:n])
}

func preamble(magic string) []byte {
	return seal(le.AppendUint32([]byte(magic), Layout))
}

func checkPreamble(path string, b []byte, magic string) error {
	if len(b) < preambleSize || string(b[:len(magic)]) != magic || !sealed(b[:preambleSize]) {
		return corrupt(path, 0, "bad file header")
	}
	format := int(le.Uint32(b[len(magic):]))
	if format < version.OldestFormat {
		return corrupt(path, 0, "bad format version")
	}
	return RefuseNewer(path, format)
}

// RefuseNewer returns an ErrNewerFormat that names what has the format, unless
// this build knows it.
func RefuseNewer(what string, format int) error {
	if format <= version.Format {
		return nil
	}
	return fmt.Errorf("%s has format version %d and this build reads version %d: %w", what, format, version.Format, ErrNewerFormat)
}

func appendUint64s(dst []byte, values ...uint64) []byte {
	for _, v := range values {
		dst = le.AppendUint64(dst, v)
	}
	return dst
}

// fields takes integers off the front of bytes whose length has been checked.
type fields []byte

func (f *fields) uint32() uint32 {
	v := le.Uint32(*f)
	*f = (*f)[4:]
	return v
}

func (f *fields) uint64() uint64 {
	v := le.Uint64(*f)
	*f = (*f)[8:]
	return v
}

func (f *fields) int64() int64       { return int64(f.uint64()) }
func (f *fields) position() Position { return Position{Epoch: f.uint64(), Index: f.uint64()} }

// IsSegment reports whether a file holds log entries.
func IsSegment(path string) bool { return strings.HasSuffix(path, segmentSuffix) }

func fileName(number uint64, suffix string) string { return fmt.Sprintf("%016x%s", number, suffix) }

// fileNumber is the inverse of fileName.
func fileNumber(name, suffix string) (uint64, bool) {
	n, err := strconv.ParseUint(strings.TrimSuffix(name, suffix), 16, 64)
	return n, err == nil && name == fileName(n, suffix)
}
