package rpc

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
)

const (
	frameHeader = 8
	// readBuffer is the size at which a reader's buffer starts.
	readBuffer = 128 << 10
	// keptBuffer is the largest buffer that outlives the messages it grew for.
	keptBuffer = 4 << 20
)

var errBadFrame = errors.New("damaged frame")

func checksum(length, message []byte) uint32 {
	table := crc32.MakeTable(crc32.Castagnoli) // built once by the library
	return crc32.Update(crc32.Checksum(length, table), table, message)
}

func appendFrame(dst, message []byte) []byte {
	dst = slices.Grow(dst, frameHeader+len(message))
	dst = binary.LittleEndian.AppendUint32(dst, uint32(len(message)))
	dst = binary.LittleEndian.AppendUint32(dst, checksum(dst[len(dst)-4:], message))
	return append(dst, message...)
}

// frameReader splits a stream into messages.
type frameReader struct {
	src        io.Reader
	maxMessage int
	buf        []byte
	start, end int // buf[start:end] is read and not yet returned
	messages   [][]byte
}

func newFrameReader(src io.Reader, maxMessage int) *frameReader {
	return &frameReader{src: src, maxMessage: maxMessage, buf: make([]byte, readBuffer)}
}

// next returns one or more messages, which are valid until the next call.
func (r *frameReader) next() ([][]byte, error) {
	clear(r.messages) // they would keep a replaced buffer alive
	r.messages = r.messages[:0]
	var readErr error
	for {
		need, err := r.split()
		switch {
		case len(r.messages) > 0:
			return r.messages, nil
		case err != nil:
			return nil, err
		case readErr != nil:
			return nil, readErr
		}
		r.makeRoom(need)
		var n int
		n, readErr = r.src.Read(r.buf[r.end:])
		r.end += n
	}
}

// split collects the whole frames in the buffer, and returns the size of the
// incomplete one after them as far as it is known.
func (r *frameReader) split() (need int, err error) {
	for {
		rest := r.buf[r.start:r.end]
		if len(rest) < frameHeader {
			return frameHeader, nil
		}
		length := binary.LittleEndian.Uint32(rest)
		if uint64(length) > uint64(r.maxMessage) {
			return 0, fmt.Errorf("%w: it declares %d bytes", errBadFrame, length)
		}
		size := frameHeader + int(length)
		if len(rest) < size {
			return size, nil
		}
		message := rest[frameHeader:size:size]
		if checksum(rest[:4], message) != binary.LittleEndian.Uint32(rest[4:]) {
			return 0, fmt.Errorf("%w: wrong checksum", errBadFrame)
		}
		r.messages = append(r.messages, message)
		r.start += size
	}
}

// makeRoom moves the incomplete frame to the front. The buffer grows only when
// it is full, so a declared length costs nothing until its bytes arrive.
func (r *frameReader) makeRoom(need int) {
	rest := r.buf[r.start:r.end]
	switch {
	case len(rest) == len(r.buf):
		r.buf = make([]byte, min(2*len(rest), need))
	case len(r.buf) > keptBuffer && need <= keptBuffer:
		r.buf = make([]byte, max(readBuffer, need))
	case r.start == 0:
		return
	}
	r.start, r.end = 0, copy(r.buf, rest)
}
