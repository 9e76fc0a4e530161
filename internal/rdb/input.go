package rdb

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
)

const (
	// maxString is the largest packed collection that Redis makes.
	maxString = 1 << 30
	readStep  = 64 << 10
)

// The first byte of a length says how it goes on.
const (
	length14      = 0x40
	length32      = 0x80
	length64      = 0x81
	stringInt8    = 0xc0
	stringInt16   = 0xc1
	stringInt32   = 0xc2
	stringLZF     = 0xc3
	length14Limit = 1 << 14
)

var errTruncated = errors.New("the data ends too soon")

// input reads fields. After the first error it reads nothing and gives zeros,
// so every loop over a declared count must also watch err.
type input struct {
	r      io.Reader
	offset int64
	sum    uint64
	err    error

	fixed               [16]byte
	first, second, blob []byte // reused for strings
	compressed          []byte
}

func (in *input) fail(err error) {
	if in.err == nil {
		in.err = err
	}
}

func (in *input) failf(format string, args ...any) { in.fail(fmt.Errorf(format, args...)) }

func (in *input) fill(p []byte) {
	if in.err == nil {
		n, err := io.ReadFull(in.r, p)
		in.offset += int64(n)
		in.sum = checksum(in.sum, p[:n])
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			err = errTruncated
		}
		in.err = err
	}
	if in.err != nil {
		clear(p)
	}
}

// take returns the next n bytes, at most 16, which are good until the next read.
func (in *input) take(n int) []byte {
	in.fill(in.fixed[:n])
	return in.fixed[:n]
}

func (in *input) byte() byte { return in.take(1)[0] }

func (in *input) int64() int64 { return littleEndian(in.take(8)) }

func (in *input) length() uint64 { return in.lengthFrom(in.byte()) }

func (in *input) lengthFrom(first byte) uint64 {
	switch {
	case first < length14:
		return uint64(first)
	case first < length32:
		return uint64(first-length14)<<8 | uint64(in.byte())
	case first == length32:
		return uint64(binary.BigEndian.Uint32(in.take(4)))
	case first == length64:
		return binary.BigEndian.Uint64(in.take(8))
	}
	in.failf("%#x starts no length", first)
	return 0
}

// each reads a count and yields that many times, or until there is an error.
func (in *input) each(yield func() bool) {
	for n := in.length(); n > 0 && in.err == nil; n-- {
		if !yield() {
			return
		}
	}
}

// string reads a string in any encoding into *buf, and returns it.
func (in *input) string(buf *[]byte) []byte {
	switch first := in.byte(); first {
	case stringInt8, stringInt16, stringInt32:
		*buf = strconv.AppendInt((*buf)[:0], littleEndian(in.take(1<<(first-stringInt8))), 10)
	case stringLZF:
		packed, size := in.length(), in.length()
		in.compressed = in.raw(in.compressed, packed)
		var ok bool
		if *buf, ok = expandLZF((*buf)[:0], in.compressed, size); !ok {
			in.failf("a compressed string is damaged")
		}
	default:
		*buf = in.raw(*buf, in.lengthFrom(first))
	}
	return *buf
}

// raw reads n bytes over buf, which grows only as they arrive.
func (in *input) raw(buf []byte, n uint64) []byte {
	if n > maxString {
		in.failf("a string claims %d bytes", n)
	}
	for buf = buf[:0]; in.err == nil && len(buf) < int(n); {
		have := len(buf)
		step := min(int(n)-have, max(have, readStep))
		buf = slices.Grow(buf, step)[:have+step]
		in.fill(buf[have:])
	}
	return buf
}

// littleEndian decodes a signed integer of one to eight bytes.
func littleEndian(p []byte) int64 {
	var n uint64
	for _, b := range p {
		n = n>>8 | uint64(b)<<56
	}
	return int64(n) >> (64 - 8*len(p))
}

// expandLZF decompresses src into the empty dst, and reports whether that made
// exactly size bytes.
func expandLZF(dst, src []byte, size uint64) ([]byte, bool) {
	const maxLiteral, longMatch = 32, 7
	for len(src) > 0 && uint64(len(dst)) < min(size, maxString) {
		control := int(src[0])
		src = src[1:]
		if control < maxLiteral {
			if len(src) <= control {
				return dst, false
			}
			dst, src = append(dst, src[:control+1]...), src[control+1:]
			continue
		}
		n := control >> 5
		if n == longMatch && len(src) > 0 {
			n, src = n+int(src[0]), src[1:]
		}
		if len(src) == 0 {
			return dst, false
		}
		from := len(dst) - (control&0x1f)<<8 - int(src[0]) - 1
		if src = src[1:]; from < 0 {
			return dst, false
		}
		for i := range n + 2 { // the match may run into its own output
			dst = append(dst, dst[from+i])
		}
	}
	return dst, len(src) == 0 && uint64(len(dst)) == size
}
