package list

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/bits"
	"slices"
)

// An entry is one element, framed so that it can be read from either end:
//
//	length as a uvarint, the element, the same uvarint with its bytes reversed
//
// Packed values, nodes and snapshot chunks are all runs of entries.

// end is an end of a list.
type end uint8

const (
	left end = iota
	right
)

func (e end) opposite() end { return e ^ 1 }

func lengthSize(length int) int { return (bits.Len(uint(length)|1) + 6) / 7 }

func entrySize(element []byte) int { return len(element) + 2*lengthSize(len(element)) }

// putEntry fills dst, which is entrySize(element) long.
func putEntry(dst, element []byte) {
	n := binary.PutUvarint(dst, uint64(len(element)))
	tail := dst[n+copy(dst[n:], element):]
	copy(tail, dst[:n])
	slices.Reverse(tail)
}

// cutFirst splits the first element off a run that has one.
func cutFirst(run []byte) (element, rest []byte) {
	length, n := int(run[0]&0x7f), 1
	for ; run[n-1] >= 0x80; n++ {
		length |= int(run[n]&0x7f) << (7 * n)
	}
	return run[n : n+length], run[2*n+length:]
}

// cutLast splits the last element off a run that has one.
func cutLast(run []byte) (element, rest []byte) {
	size := len(run)
	length, n := int(run[size-1]&0x7f), 1
	for ; run[size-n] >= 0x80; n++ {
		length |= int(run[size-n-1]&0x7f) << (7 * n)
	}
	return run[size-n-length : size-n], run[:size-2*n-length]
}

func cut(run []byte, from end) (element, rest []byte) {
	if from == left {
		return cutFirst(run)
	}
	return cutLast(run)
}

// skip returns a run without n of its entries.
func skip(run []byte, from end, n int) []byte {
	for range n {
		_, run = cut(run, from)
	}
	return run
}

// occurrences counts the elements of a run that equal target.
func occurrences(run, target []byte) (n int) {
	for len(run) > 0 {
		var element []byte
		if element, run = cutFirst(run); bytes.Equal(element, target) {
			n++
		}
	}
	return n
}

// checkRun vets a run from a snapshot, and counts its entries.
func checkRun(run []byte) (count int, err error) {
	if len(run) == 0 {
		return 0, errors.New("no elements")
	}
	for ; len(run) > 0; count++ {
		length, n := binary.Uvarint(run)
		if n <= 0 || length > uint64(len(run)) || n != lengthSize(int(length)) || int(length)+2*n > len(run) {
			return 0, errors.New("an element has a bad length")
		}
		size := int(length) + 2*n
		for i := range n {
			if run[i] != run[size-1-i] {
				return 0, errors.New("an element's two lengths differ")
			}
		}
		run = run[size:]
	}
	return count, nil
}
