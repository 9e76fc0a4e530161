package rpc

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io"
	"testing"
	"testing/iotest"
)

// reframe reads messages until an error, and frames them again.
func reframe(r *frameReader) (frames []byte, err error) {
	for {
		messages, err := r.next()
		if err != nil {
			return frames, err
		}
		for _, m := range messages {
			frames = appendFrame(frames, m)
		}
	}
}

func TestFrameFormat(t *testing.T) {
	const want = "0200000059725a886869"
	if got := hex.EncodeToString(appendFrame(nil, []byte("hi"))); got != want {
		t.Fatalf("frame is %s, want %s", got, want)
	}
}

func TestEveryFlippedBitIsNoticed(t *testing.T) {
	frame := appendFrame(nil, []byte("message"))
	for bit := range 8 * len(frame) {
		damaged := bytes.Clone(frame)
		damaged[bit/8] ^= 1 << (bit % 8)
		if got, _ := reframe(newFrameReader(bytes.NewReader(damaged), 1<<20)); len(got) > 0 {
			t.Fatalf("bit %d: read %q", bit, got)
		}
	}
}

func TestDeclaredLengthAllocatesNothing(t *testing.T) {
	stream := append(binary.LittleEndian.AppendUint32(nil, 1<<30), make([]byte, 3*readBuffer)...)
	r := newFrameReader(bytes.NewReader(stream), Data.maxMessage())
	if _, err := r.next(); !errors.Is(err, io.EOF) || len(r.buf) > 2*len(stream) {
		t.Fatalf("error %v with a buffer of %d bytes", err, len(r.buf))
	}
	if _, err := newFrameReader(bytes.NewReader(stream), Control.maxMessage()).next(); !errors.Is(err, errBadFrame) {
		t.Fatalf("an oversized frame gave %v", err)
	}
}

func TestReadBufferShrinks(t *testing.T) {
	stream := appendFrame(appendFrame(nil, make([]byte, 2*keptBuffer)), []byte("small"))
	r := newFrameReader(bytes.NewReader(stream), Data.maxMessage())
	if got, _ := reframe(r); !bytes.Equal(got, stream) || len(r.buf) != readBuffer {
		t.Fatalf("read %d of %d bytes and kept a buffer of %d", len(got), len(stream), len(r.buf))
	}
}

func FuzzFrameReader(f *testing.F) {
	f.Add(appendFrame(appendFrame(nil, nil), []byte("two")))
	f.Add(append(appendFrame(nil, []byte("one")), 0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0))
	f.Fuzz(func(t *testing.T, stream []byte) {
		whole, _ := reframe(newFrameReader(bytes.NewReader(stream), 1<<20))
		if !bytes.HasPrefix(stream, whole) {
			t.Fatalf("read %x from %x", whole, stream)
		}
		// A tiny buffer fed a byte at a time takes every path that moves or grows it.
		slow := &frameReader{src: iotest.OneByteReader(bytes.NewReader(stream)), maxMessage: 1 << 20, buf: make([]byte, 1)}
		if got, _ := reframe(slow); !bytes.Equal(got, whole) {
			t.Fatalf("read %x byte by byte and %x at once", got, whole)
		}
		framed := appendFrame(nil, stream)
		if got, _ := reframe(newFrameReader(bytes.NewReader(framed), len(stream))); !bytes.Equal(got, framed) {
			t.Fatalf("%x did not survive framing", stream)
		}
	})
}
