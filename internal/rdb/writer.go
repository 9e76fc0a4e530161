package rdb

import (
	"encoding/binary"
	"fmt"
	"io"
	"iter"
	"math"
	"strconv"
)

// Value is a value ready to be written.
type Value struct {
	encoding   byte
	appendBody func(dst []byte) []byte
}

func (v Value) version() uint16 {
	if v.encoding == encStreamActive {
		return writtenVersion + 1
	}
	return writtenVersion
}

// StringValue is a string.
func StringValue(s []byte) Value {
	return Value{encString, func(dst []byte) []byte { return appendString(dst, s) }}
}

// ListValue is a list of n elements.
func ListValue(n int, elements iter.Seq[[]byte]) Value { return sequence(encList, n, elements) }

// SetValue is a set of n members.
func SetValue(n int, members iter.Seq[[]byte]) Value { return sequence(encSet, n, members) }

func sequence(encoding byte, n int, elements iter.Seq[[]byte]) Value {
	return Value{encoding, func(dst []byte) []byte {
		dst = appendLength(dst, uint64(n))
		for element := range elements {
			dst = appendString(dst, element)
		}
		return dst
	}}
}

// HashValue is a hash of n fields.
func HashValue(n int, fields iter.Seq2[[]byte, []byte]) Value {
	return Value{encHash, func(dst []byte) []byte {
		dst = appendLength(dst, uint64(n))
		for name, value := range fields {
			dst = appendString(appendString(dst, name), value)
		}
		return dst
	}}
}

// SortedSetValue is a sorted set of n members.
func SortedSetValue(n int, members iter.Seq2[[]byte, float64]) Value {
	return Value{encBinaryScores, func(dst []byte) []byte {
		dst = appendLength(dst, uint64(n))
		for member, score := range members {
			dst = binary.LittleEndian.AppendUint64(appendString(dst, member), math.Float64bits(score))
		}
		return dst
	}}
}

func appendLength(dst []byte, n uint64) []byte {
	switch {
	case n < length14:
		return append(dst, byte(n))
	case n < length14Limit:
		return append(dst, length14|byte(n>>8), byte(n))
	case n <= math.MaxUint32:
		return binary.BigEndian.AppendUint32(append(dst, length32), uint32(n))
	}
	return binary.BigEndian.AppendUint64(append(dst, length64), n)
}

func appendString(dst, s []byte) []byte {
	switch n, ok := smallInteger(s); {
	case !ok:
		return append(appendLength(dst, uint64(len(s))), s...)
	case n == int64(int8(n)):
		return append(dst, stringInt8, byte(n))
	case n == int64(int16(n)):
		return binary.LittleEndian.AppendUint16(append(dst, stringInt16), uint16(n))
	default:
		return binary.LittleEndian.AppendUint32(append(dst, stringInt32), uint32(n))
	}
}

// smallInteger reports whether s is the one way to write a 32-bit integer.
func smallInteger(s []byte) (int64, bool) {
	var text [len("-2147483648")]byte
	if len(s) == 0 || len(s) > len(text) || s[0] > '9' {
		return 0, false
	}
	n, err := strconv.ParseInt(string(s), 10, 32)
	return n, err == nil && string(strconv.AppendInt(text[:0], n, 10)) == string(s)
}

// Writer writes a file, and holds one value's encoding at a time.
type Writer struct {
	w        io.Writer
	buf      []byte
	sum      uint64
	selected bool
	db       uint64
}

// NewWriter starts a file.
func NewWriter(w io.Writer) *Writer {
	return &Writer{w: w, buf: fmt.Appendf(nil, "%s%04d", Magic, writtenVersion)}
}

// Aux adds a named fact about the file.
func (w *Writer) Aux(name, value string) {
	w.buf = appendString(appendString(append(w.buf, opAux), []byte(name)), []byte(value))
}

// Library adds the source of a library of functions.
func (w *Writer) Library(code []byte) error {
	w.buf = appendString(append(w.buf, opLibrary), code)
	return w.flush(readStep)
}

// Key adds a key. Databases may come in any order.
func (w *Writer) Key(key Key, v Value) error {
	if !w.selected || key.DB != w.db {
		w.buf, w.selected, w.db = appendLength(append(w.buf, opSelect), key.DB), true, key.DB
	}
	if key.Deadline != 0 {
		w.buf = binary.LittleEndian.AppendUint64(append(w.buf, opDeadlineMilli), uint64(key.Deadline))
	}
	w.buf = v.appendBody(appendString(append(w.buf, v.encoding), key.Name))
	return w.flush(readStep)
}

// Close ends the file. It does not close the underlying writer.
func (w *Writer) Close() error {
	w.buf = append(w.buf, opEnd)
	w.buf = binary.LittleEndian.AppendUint64(w.buf, checksum(w.sum, w.buf))
	return w.flush(0)
}

func (w *Writer) flush(atLeast int) error {
	if len(w.buf) < atLeast {
		return nil
	}
	w.sum = checksum(w.sum, w.buf)
	_, err := w.w.Write(w.buf)
	w.buf = w.buf[:0]
	return err
}
