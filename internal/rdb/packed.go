package rdb

import (
	"encoding/binary"
	"errors"
	"math"
	"strconv"
)

const (
	packedEnd      = 0xff
	listpackHeader = 6
	ziplistHeader  = 10
	uncounted      = math.MaxUint16 // in a header: too many elements to say
)

var (
	errListpack = errors.New("a listpack is damaged")
	errZiplist  = errors.New("a ziplist is damaged")
	errZipmap   = errors.New("a zipmap is damaged")
	errIntset   = errors.New("an intset is damaged")
)

// An unpacker passes the elements of a packed collection to visit, with
// integers as text. An element is good until visit returns.
type unpacker func(packed []byte, visit func(element []byte) error) error

// cursor takes bytes off a slice, and remembers whether any were missing.
type cursor struct {
	rest   []byte
	bad    bool
	digits [20]byte
}

func (c *cursor) take(n uint64) []byte {
	if c.bad = c.bad || n > uint64(len(c.rest)); c.bad {
		return nil
	}
	p := c.rest[:n:n]
	c.rest = c.rest[n:]
	return p
}

func (c *cursor) signed(size uint64) int64 { return littleEndian(c.take(size)) }

func (c *cursor) unsigned(size uint64) uint64 { return uint64(c.signed(size)) & (1<<(8*size) - 1) }

func (c *cursor) text(n int64) []byte { return strconv.AppendInt(c.digits[:0], n, 10) }

func (c *cursor) atEnd() bool { return len(c.rest) == 1 && c.rest[0] == packedEnd }

// openListpack returns a cursor at the first element, and the declared count.
func openListpack(packed []byte) (c *cursor, count uint64) {
	c = &cursor{rest: packed}
	size, count := c.unsigned(4), c.unsigned(2)
	c.bad = c.bad || size != uint64(len(packed))
	return c, count
}

func (c *cursor) listpackElement() (element []byte) {
	before := len(c.rest)
	switch first := c.unsigned(1); {
	case first < 0x80:
		element = c.text(int64(first))
	case first < 0xc0:
		element = c.take(first & 0x3f)
	case first < 0xe0:
		element = c.text(int64(first<<8|c.unsigned(1)) << 51 >> 51)
	case first < 0xf0:
		element = c.take(first&0x0f<<8 | c.unsigned(1))
	case first == 0xf0:
		element = c.take(c.unsigned(4))
	case first < 0xf4:
		element = c.text(c.signed(first - 0xf1 + 2))
	case first == 0xf4:
		element = c.text(c.signed(8))
	default:
		c.bad = true
	}
	size, stated := uint64(before-len(c.rest)), uint64(0)
	for _, b := range c.take(backLengthSize(size)) {
		stated = stated<<7 | uint64(b&0x7f)
	}
	c.bad = c.bad || stated != size
	return element
}

// backLengthSize gives the bytes that follow an element to state its size. From
// two bytes on, Redis changes over one short of the power of two.
func backLengthSize(size uint64) uint64 {
	if size < 1<<7 {
		return 1
	}
	n := uint64(2)
	for size >= 1<<(7*n)-1 {
		n++
	}
	return n
}

func unpackListpack(packed []byte, visit func([]byte) error) error {
	c, count := openListpack(packed)
	var n uint64
	for ; !c.atEnd(); n++ {
		element := c.listpackElement()
		if c.bad {
			return errListpack
		}
		if err := visit(element); err != nil {
			return err
		}
	}
	if c.bad || count != uncounted && count != n {
		return errListpack
	}
	return nil
}

func (c *cursor) ziplistElement() []byte {
	switch first := c.unsigned(1); {
	case first < 0x40:
		return c.take(first)
	case first < 0x80:
		return c.take(first&0x3f<<8 | c.unsigned(1))
	case first < 0xc0:
		if size := c.take(4); !c.bad {
			return c.take(uint64(binary.BigEndian.Uint32(size)))
		}
	case first == 0xfe:
		return c.text(c.signed(1))
	case first == 0xc0:
		return c.text(c.signed(2))
	case first == 0xf0:
		return c.text(c.signed(3))
	case first == 0xd0:
		return c.text(c.signed(4))
	case first == 0xe0:
		return c.text(c.signed(8))
	case first > 0xf0 && first < 0xfe:
		return c.text(int64(first - 0xf1))
	}
	c.bad = true
	return nil
}

// shortOrLong reads the one-byte or five-byte lengths of ziplists and zipmaps.
func (c *cursor) shortOrLong() uint64 {
	n := c.unsigned(1)
	if n == 0xfe {
		return c.unsigned(4)
	}
	c.bad = c.bad || n == packedEnd
	return n
}

func unpackZiplist(packed []byte, visit func([]byte) error) error {
	c := &cursor{rest: packed}
	size, tail, count := c.unsigned(4), c.unsigned(4), c.unsigned(2)
	var n uint64
	last := uint64(ziplistHeader)
	for ; !c.atEnd(); n++ {
		at := uint64(len(packed) - len(c.rest))
		previous, element := c.shortOrLong(), c.ziplistElement()
		if c.bad || previous != at-last {
			return errZiplist
		}
		if err := visit(element); err != nil {
			return err
		}
		last = at
	}
	if c.bad || size != uint64(len(packed)) || n > 0 && tail != last || count != uncounted && count != n {
		return errZiplist
	}
	return nil
}

func unpackZipmap(packed []byte, visit func([]byte) error) error {
	const uncountedPairs = 0xfe
	c := &cursor{rest: packed}
	count := c.unsigned(1)
	var n uint64
	for ; !c.atEnd(); n++ {
		name := c.take(c.shortOrLong())
		size, slack := c.shortOrLong(), c.unsigned(1)
		value := c.take(size)
		if c.take(slack); c.bad {
			return errZipmap
		}
		if err := visit(name); err != nil {
			return err
		}
		if err := visit(value); err != nil {
			return err
		}
	}
	if count < uncountedPairs && count != n {
		return errZipmap
	}
	return nil
}

func unpackIntset(packed []byte, visit func([]byte) error) error {
	c := &cursor{rest: packed}
	width, count := c.unsigned(4), c.unsigned(4)
	if c.bad || width != 2 && width != 4 && width != 8 || width*count != uint64(len(c.rest)) {
		return errIntset
	}
	var last int64
	for i := range count {
		n := c.signed(width)
		if i > 0 && n <= last {
			return errIntset
		}
		if err := visit(c.text(n)); err != nil {
			return err
		}
		last = n
	}
	return nil
}

// listpack builds the listpack of a stream's node.
type listpack struct {
	body  []byte
	count int
}

func (l *listpack) addString(s []byte) {
	start := len(l.body)
	switch n := len(s); {
	case n < 1<<6:
		l.body = append(l.body, 0x80|byte(n))
	case n < 1<<12:
		l.body = append(l.body, 0xe0|byte(n>>8), byte(n))
	default:
		l.body = binary.LittleEndian.AppendUint32(append(l.body, 0xf0), uint32(n))
	}
	l.body = append(l.body, s...)
	l.endElement(start)
}

func (l *listpack) addInt(n int64) {
	start := len(l.body)
	switch {
	case n >= 0 && n < 1<<7:
		l.body = append(l.body, byte(n))
	case n >= -1<<12 && n < 1<<12:
		l.body = append(l.body, 0xc0|byte(n>>8)&0x1f, byte(n))
	case n == int64(int32(n)):
		l.body = binary.LittleEndian.AppendUint32(append(l.body, 0xf3), uint32(n))
	default:
		l.body = binary.LittleEndian.AppendUint64(append(l.body, 0xf4), uint64(n))
	}
	l.endElement(start)
}

func (l *listpack) endElement(start int) {
	size := uint64(len(l.body) - start)
	n := backLengthSize(size)
	l.body = append(l.body, byte(size>>(7*(n-1))))
	for n--; n > 0; n-- {
		l.body = append(l.body, byte(size>>(7*(n-1)))|0x80)
	}
	l.count++
}

// appendJoined appends, as a string, one listpack of the elements of both.
func appendJoined(dst []byte, a, b *listpack) []byte {
	size := listpackHeader + len(a.body) + len(b.body) + 1
	dst = binary.LittleEndian.AppendUint32(appendLength(dst, uint64(size)), uint32(size))
	dst = binary.LittleEndian.AppendUint16(dst, uint16(min(a.count+b.count, uncounted)))
	return append(append(append(dst, a.body...), b.body...), packedEnd)
}
