// Package codec reads and writes compact binary records.
//
// A Coder runs in one direction or the other, so a record lists its fields
// once and its encoder and decoder cannot drift apart. Integers are varints;
// strings and lists carry their length first.
package codec

import (
	"encoding/binary"
	"time"
)

// Coder encodes into, or decodes from, a byte slice. Once decoding has failed,
// every later field is left untouched.
type Coder struct {
	buf      []byte
	decoding bool
	bad      bool
}

// Encoder returns a Coder that appends to dst.
func Encoder(dst []byte) Coder { return Coder{buf: dst} }

// Decoder returns a Coder that consumes src.
func Decoder(src []byte) Coder { return Coder{buf: src, decoding: true} }

// Encoded returns what an encoder has written.
func (c *Coder) Encoded() []byte { return c.buf }

// Done reports whether a decoder consumed all its input without a fault.
func (c *Coder) Done() bool { return !c.bad && len(c.buf) == 0 }

func (c *Coder) fail() { c.bad, c.buf = true, nil }

// Uint codes an unsigned varint.
func (c *Coder) Uint(v *uint64) {
	if !c.decoding {
		c.buf = binary.AppendUvarint(c.buf, *v)
		return
	}
	x, n := binary.Uvarint(c.buf)
	if n <= 0 {
		c.fail()
		return
	}
	*v, c.buf = x, c.buf[n:]
}

// Fixed codes eight bytes, which is shorter than a varint for a random value.
func (c *Coder) Fixed(v *uint64) {
	switch {
	case !c.decoding:
		c.buf = binary.LittleEndian.AppendUint64(c.buf, *v)
	case len(c.buf) < 8:
		c.fail()
	default:
		*v, c.buf = binary.LittleEndian.Uint64(c.buf), c.buf[8:]
	}
}

// Int codes a signed value, briefly if it is not negative.
func (c *Coder) Int(v *int64) {
	u := uint64(*v)
	c.Uint(&u)
	if c.decoding {
		*v = int64(u)
	}
}

// Duration codes a duration in nanoseconds.
func (c *Coder) Duration(v *time.Duration) { c.Int((*int64)(v)) }

// Byte codes one byte.
func (c *Coder) Byte(v *uint8) {
	switch {
	case !c.decoding:
		c.buf = append(c.buf, *v)
	case len(c.buf) == 0:
		c.fail()
	default:
		*v, c.buf = c.buf[0], c.buf[1:]
	}
}

// Bool codes one byte that is 0 or 1.
func (c *Coder) Bool(v *bool) {
	var b uint8
	if *v {
		b = 1
	}
	c.Byte(&b)
	if c.decoding {
		*v = b != 0
	}
}

// Bytes codes a length and that many bytes. The decoded slice aliases the input.
func (c *Coder) Bytes(v *[]byte) {
	n := uint64(len(*v))
	c.Uint(&n)
	switch {
	case !c.decoding:
		c.buf = append(c.buf, *v...)
	case c.bad || n > uint64(len(c.buf)):
		c.fail()
	default:
		*v, c.buf = c.buf[:n:n], c.buf[n:]
	}
}

// String codes a string as Bytes does.
func (c *Coder) String(v *string) {
	if !c.decoding {
		c.buf = append(binary.AppendUvarint(c.buf, uint64(len(*v))), *v...)
		return
	}
	var b []byte
	c.Bytes(&b)
	*v = string(b)
}

// Rest codes all remaining bytes, with no length. The decoded slice aliases the input.
func (c *Coder) Rest(v *[]byte) {
	if c.decoding {
		*v, c.buf = c.buf, nil
		return
	}
	c.buf = append(c.buf, *v...)
}

// List codes a count and that many elements. Each element must take at least
// one byte, so that a false count cannot allocate more than the input is long.
func List[T any](c *Coder, v *[]T, element func(*T, *Coder)) {
	n := uint64(len(*v))
	c.Uint(&n)
	if !c.decoding {
		for i := range *v {
			element(&(*v)[i], c)
		}
		return
	}
	*v = nil
	for ; n > 0 && !c.bad; n-- {
		var e T
		element(&e, c)
		*v = append(*v, e)
	}
}

// Strings codes a list of strings.
func (c *Coder) Strings(v *[]string) {
	List(c, v, func(s *string, c *Coder) { c.String(s) })
}
