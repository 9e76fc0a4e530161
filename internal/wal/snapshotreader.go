package wal

import (
	"encoding/binary"
	"slices"

	"github.com/klauspost/compress/zstd"
)

const (
	snapshotHeaderSize = preambleSize + 16 + checksumSize
	chunkHeaderSize    = 8
	chunkSize          = 1 << 20
)

// snapshotReader decodes a snapshot file. It yields only verified bytes.
type snapshotReader struct {
	file File
	path string
	size int64
	at   Position

	offset int64 // of the next chunk
	sum    uint32
	raw    int64  // bytes decoded so far
	rest   []byte // the unread part of the current chunk
	done   bool   // the trailer is verified
	err    error

	stored, decoded []byte
	joined          []byte // a record that spans chunks
	decoder         *zstd.Decoder
}

func openSnapshotReader(fs FS, path string) (*snapshotReader, error) {
	f, size, err := openSized(fs, path)
	if err != nil {
		return nil, err
	}
	r := &snapshotReader{file: f, path: path, size: size, offset: snapshotHeaderSize}
	if err := r.readHeader(); err != nil {
		r.close()
		return nil, err
	}
	return r, nil
}

func (r *snapshotReader) readHeader() error {
	b := make([]byte, snapshotHeaderSize)
	if err := readAt(r.file, r.path, b, 0); err != nil {
		return err
	}
	if err := checkPreamble(r.path, b, snapshotMagic); err != nil {
		return err
	}
	if !sealed(b[preambleSize:]) {
		return corrupt(r.path, preambleSize, "checksum mismatch in the snapshot header")
	}
	f := fields(b[preambleSize:])
	r.at, r.sum = f.position(), f.uint32()
	return nil
}

func (r *snapshotReader) close() {
	if r.decoder != nil {
		r.decoder.Close()
	}
	release(r.file)
}

// records yields the records not yet read, and stops early if r.err is set.
func (r *snapshotReader) records(yield func([]byte) bool) {
	for r.fill() {
		record, rest, ok := NextRecord(r.rest)
		if ok {
			r.rest = rest
		} else if record, ok = r.join(); !ok {
			if r.err == nil {
				r.err = corrupt(r.path, r.offset, "a record is malformed or cut short")
			}
			return
		}
		if !yield(record) {
			return
		}
	}
}

// drain verifies the rest of the file.
func (r *snapshotReader) drain() error {
	r.records(func([]byte) bool { return true })
	return r.err
}

// join gathers a record that spans chunks. Its buffer grows with the bytes that
// arrive, not with the length declared.
func (r *snapshotReader) join() ([]byte, bool) {
	var size uint64
	r.joined = r.joined[:0]
	for n := 0; n == 0; {
		if !r.fill() {
			return nil, false
		}
		r.joined, r.rest = append(r.joined, r.rest[0]), r.rest[1:]
		if size, n = binary.Uvarint(r.joined); n < 0 {
			return nil, false
		}
	}
	for r.joined = r.joined[:0]; size > 0; {
		if !r.fill() {
			return nil, false
		}
		n := min(size, uint64(len(r.rest)))
		if uint64(cap(r.joined)-len(r.joined)) < n {
			r.joined = slices.Grow(r.joined, int(min(size, n+uint64(len(r.joined)))))
		}
		r.joined, r.rest, size = append(r.joined, r.rest[:n]...), r.rest[n:], size-n
	}
	return slices.Clip(r.joined), true
}

// fill reports whether r.rest has bytes, reading a chunk if it has to.
func (r *snapshotReader) fill() bool {
	if len(r.rest) == 0 && !r.done && r.err == nil {
		r.err = r.readChunk()
	}
	return len(r.rest) > 0 && r.err == nil
}

func (r *snapshotReader) readChunk() error {
	at := r.offset
	r.stored = slices.Grow(r.stored[:0], chunkHeaderSize)[:chunkHeaderSize]
	if err := readAt(r.file, r.path, r.stored, at); err != nil {
		return err
	}
	raw, stored := int64(le.Uint32(r.stored)), int64(le.Uint32(r.stored[4:]))
	end := at + chunkHeaderSize + stored + checksumSize
	if raw > chunkSize || stored > chunkSize || end > r.size {
		return corrupt(r.path, at, "a chunk is too long or cut short")
	}
	r.stored = slices.Grow(r.stored, int(stored)+checksumSize)[:end-at]
	if err := readAt(r.file, r.path, r.stored[chunkHeaderSize:], at+chunkHeaderSize); err != nil {
		return err
	}
	covered := r.stored[:chunkHeaderSize+stored]
	if r.sum = checksum(r.sum, covered); r.sum != le.Uint32(r.stored[len(covered):]) {
		return corrupt(r.path, at, "checksum mismatch in a chunk")
	}
	body := covered[chunkHeaderSize:]
	switch raw {
	case 0:
		if stored != 8 || le.Uint64(body) != uint64(r.raw) || end != r.size {
			return corrupt(r.path, at, "the trailer does not match the file")
		}
		r.done = true
		return nil
	case stored:
		r.rest = body
	default:
		if err := r.decompress(body, int(raw)); err != nil {
			return err
		}
	}
	r.offset, r.raw = end, r.raw+raw
	return nil
}

func (r *snapshotReader) decompress(frame []byte, size int) (err error) {
	if r.decoder == nil {
		r.decoder, err = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1),
			zstd.WithDecoderMaxWindow(chunkSize), zstd.WithDecoderMaxMemory(chunkSize))
		if err != nil {
			return err
		}
	}
	// The decoder's fast path needs some slack after the output.
	r.decoded, err = r.decoder.DecodeAll(frame, slices.Grow(r.decoded[:0], size+64))
	if err != nil || len(r.decoded) != size {
		return corrupt(r.path, r.offset, "a chunk does not decompress to its declared size")
	}
	r.rest = r.decoded
	return nil
}
