package wal

import (
	"bytes"
	"sort"
)

const (
	segmentHeaderSize = preambleSize + 5*8 + checksumSize
	recordHeaderSize  = 48
	recordMagic       = "\xc0\x95\xe1\x7a"

	// emptySegmentSize is a header and an end mark.
	emptySegmentSize = segmentHeaderSize + recordHeaderSize
	// markInterval is the distance between the records that the index holds.
	markInterval = 32 << 10
	readAhead    = 128 << 10
)

type segmentHeader struct {
	number      uint64
	previous    uint64 // zero if the log started here
	previousEnd int64
	base        Position // just before the first entry
}

func (h segmentHeader) encode() []byte {
	return seal(appendUint64s(preamble(segmentMagic), h.number, h.previous, uint64(h.previousEnd), h.base.Epoch, h.base.Index))
}

func readSegmentHeader(f File, path string) (segmentHeader, error) {
	b := make([]byte, segmentHeaderSize)
	if err := readAt(f, path, b, 0); err != nil {
		return segmentHeader{}, err
	}
	if err := checkPreamble(path, b, segmentMagic); err != nil {
		return segmentHeader{}, err
	}
	if !sealed(b) {
		return segmentHeader{}, corrupt(path, preambleSize, "checksum mismatch in the segment header")
	}
	v := fields(b[preambleSize:])
	return segmentHeader{number: v.uint64(), previous: v.uint64(), previousEnd: v.int64(), base: v.position()}, nil
}

// segment is what the log remembers of one file.
type segment struct {
	segmentHeader
	path  string
	size  int64  // of the file
	end   int64  // just after the last entry
	marks []mark // a sparse index of the records
}

type mark struct {
	index  uint64
	offset int64
}

func (s *segment) used() int64 { return s.end - segmentHeaderSize }

// seek returns the offset of a record at or shortly before the one with index.
func (s *segment) seek(index uint64) int64 {
	i := sort.Search(len(s.marks), func(i int) bool { return s.marks[i].index > index })
	if i == 0 {
		return segmentHeaderSize
	}
	return s.marks[i-1].offset
}

// recordHeader describes a record, or an end mark if count is zero.
type recordHeader struct {
	life, length, count, dataSum uint32
	epoch, first                 uint64
	synced                       int64
}

// salt differs, at any one offset, for each of 2³² consecutive segments.
func salt(number uint64, offset int64) uint32 { return uint32(number)*0x9e3779b1 + uint32(offset) }

func (h recordHeader) append(dst []byte, salt uint32) []byte {
	start := len(dst)
	dst = append(dst, recordMagic...)
	for _, v := range [...]uint32{0, h.life, h.length, h.count, h.dataSum} {
		dst = le.AppendUint32(dst, v)
	}
	dst = appendUint64s(dst, h.epoch, h.first, uint64(h.synced))
	le.PutUint32(dst[start+4:], checksum(salt, dst[start+8:]))
	return dst
}

func decodeRecordHeader(b []byte, salt uint32) (recordHeader, bool) {
	if string(b[:4]) != recordMagic || le.Uint32(b[4:]) != checksum(salt, b[8:recordHeaderSize]) {
		return recordHeader{}, false
	}
	f := fields(b[8:])
	return recordHeader{f.uint32(), f.uint32(), f.uint32(), f.uint32(), f.uint64(), f.uint64(), f.int64()}, true
}

// scanner reads and verifies a segment's records in order.
type scanner struct {
	file   File
	seg    *segment
	offset int64 // of the next record
	fresh  bool  // never overwrite bytes that were returned
	buf    []byte
	bufAt  int64
}

// peek returns n bytes at off. It allocates no more than the file holds.
func (s *scanner) peek(off, n int64) ([]byte, error) {
	if n > s.seg.size-off {
		return nil, corrupt(s.seg.path, s.offset, "the record runs past the end of the file")
	}
	if off < s.bufAt || off+n > s.bufAt+int64(len(s.buf)) {
		size := max(n, min(readAhead, s.seg.end-off))
		if s.fresh || int64(cap(s.buf)) < size {
			s.buf = make([]byte, size)
		}
		s.buf, s.bufAt = s.buf[:size], off
		if err := readAt(s.file, s.seg.path, s.buf, off); err != nil {
			return nil, err
		}
	}
	i := off - s.bufAt
	return s.buf[i : i+n : i+n], nil
}

// next returns the next record, without the entries that a Cut has dropped.
func (s *scanner) next() (recordHeader, Batch, error) {
	raw, err := s.peek(s.offset, recordHeaderSize)
	if err != nil {
		return recordHeader{}, Batch{}, err
	}
	h, ok := decodeRecordHeader(raw, salt(s.seg.number, s.offset))
	if !ok {
		return h, Batch{}, corrupt(s.seg.path, s.offset, "bad record header")
	}
	start := s.offset + recordHeaderSize
	data, err := s.peek(start, int64(h.length))
	if err != nil {
		return h, Batch{}, err
	}
	if checksum(0, data) != h.dataSum {
		return h, Batch{}, corrupt(s.seg.path, s.offset, "checksum mismatch in a record")
	}
	kept := max(0, min(int64(h.length), s.seg.end-start))
	count, ok := countRecords(data[:kept])
	if !ok || kept == int64(h.length) && count != int(h.count) {
		return h, Batch{}, corrupt(s.seg.path, s.offset, "the record's entries do not match its header")
	}
	s.offset = start + int64(h.length)
	return h, Batch{h.epoch, h.first, count, data[:kept:kept]}, nil
}

// syncedPast reports whether any record header from off on says that the file
// was durable beyond off.
func (s *scanner) syncedPast(off int64) (bool, error) {
	for at := off; s.seg.size-at >= recordHeaderSize; {
		b, err := s.peek(at, min(readAhead, s.seg.size-at))
		if err != nil {
			return false, err
		}
		for i := 0; ; i++ {
			n := bytes.Index(b[i:], []byte(recordMagic))
			if i += n; n < 0 || len(b)-i < recordHeaderSize {
				break
			}
			if h, ok := decodeRecordHeader(b[i:], salt(s.seg.number, at+int64(i))); ok && h.synced > off {
				return true, nil
			}
		}
		at += int64(len(b)) - recordHeaderSize + 1
	}
	return false, nil
}
