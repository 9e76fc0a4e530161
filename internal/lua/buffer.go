package lua

import (
	"strings"
	"unsafe"

	"github.com/copsedb/copse/internal/lua/internal/numeral"
)

// Large copies poll between pieces of this size.
const copyPiece = 128 << 10

// NewString returns a copy of text as a value. Sharing the bytes would let a
// short string keep a long one alive unaccounted.
func (s *State) NewString(text string) Value {
	if len(text) > MaxString {
		s.Abort(ErrMemory)
	}
	if s.Charge(len(text)); len(text) <= copyPiece {
		return String(strings.Clone(text))
	}
	return String(view(s.appendLarge(make([]byte, 0, len(text)), text)))
}

// NewBytes is NewString for bytes.
func (s *State) NewBytes(b []byte) Value { return s.NewString(view(b)) }

func view(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

func (s *State) appendLarge(dst []byte, text string) []byte {
	for ; len(text) > copyPiece; text = text[copyPiece:] {
		dst = append(dst, text[:copyPiece]...)
		s.poll()
	}
	return append(dst, text...)
}

// Buffer builds a string within the memory budget. The buffers of a state
// share one stack of bytes: only the newest may be written, until it is finished.
type Buffer struct {
	s     *State
	start int
}

// NewBuffer starts an empty buffer.
func (s *State) NewBuffer() Buffer { return Buffer{s, len(s.buffer)} }

// Grow makes room for n more bytes.
func (b Buffer) Grow(n int) {
	s := b.s
	if n <= cap(s.buffer)-len(s.buffer) {
		return
	}
	if n > MaxString-b.Len() {
		s.Abort(ErrMemory)
	}
	size := max(len(s.buffer)+n, cap(s.buffer)+cap(s.buffer)/2, 256)
	s.Charge(size - cap(s.buffer))
	s.buffer = s.appendLarge(make([]byte, 0, size), view(s.buffer))
}

// Add appends text.
func (b Buffer) Add(text string) {
	b.Grow(len(text))
	b.s.buffer = b.s.appendLarge(b.s.buffer, text)
	b.s.Work(1 + len(text)/bytesPerUnit)
}

// AddBytes appends p.
func (b Buffer) AddBytes(p []byte) { b.Add(view(p)) }

// AddByte appends c.
func (b Buffer) AddByte(c byte) {
	b.Grow(1)
	b.s.buffer = append(b.s.buffer, c)
	b.s.Work(1)
}

// AddValue appends a string or a number, and reports whether v is one.
func (b Buffer) AddValue(v Value) bool {
	switch v.Kind() {
	case KindString:
		b.Add(v.text())
	case KindNumber:
		b.Grow(32)
		b.s.buffer = numeral.Append(b.s.buffer, v.Float())
		b.s.Work(8)
	default:
		return false
	}
	return true
}

// Len returns the number of bytes in b.
func (b Buffer) Len() int { return len(b.s.buffer) - b.start }

// Bytes returns the contents, which are valid until the state's next buffer is written.
func (b Buffer) Bytes() []byte { return b.s.buffer[b.start:] }

// Discard ends b without a result.
func (b Buffer) Discard() { b.s.buffer = b.s.buffer[:b.start] }

// Finish ends b and returns its contents.
func (b Buffer) Finish() Value {
	s := b.s
	if n := b.Len(); b.start == 0 && n > idleBuffer && n > cap(s.buffer)-n/8 {
		// A large, full buffer becomes the string, so that it is not needed twice.
		v := String(view(s.buffer))
		s.buffer = nil
		return v
	}
	v := s.NewBytes(b.Bytes())
	if b.Discard(); b.start == 0 && cap(s.buffer) > 16*idleBuffer {
		s.buffer = nil
	}
	return v
}
