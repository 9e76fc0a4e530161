package kv

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

// An operation starts with one byte:
//
//	bits 7-5  kind
//	bit  4    the reply is in RESP3
//	bits 3-0  database
//
// Numbers are uvarints, and a string follows its length. A log entry is an
// operation, a journal or a verdict, which kindEnded may wrap, and a list of
// evictions in turn. An operation may start with an Origin.
const (
	kindCommand = 1 << 5 // its arguments, name first
	kindReclaim = 2 << 5 // the most keys to remove
	kindExec    = 3 << 5 // a count of watches, the watches, and operations as strings
	kindWatch   = 4 << 5 // keys
	kindLease   = 5 << 5 // see leaseOp
	kindEnded   = 6 << 5 // a count of leases that have run out, their ids, and an operation

	kindMask  = 7 << 5
	resp3Flag = 1 << 4
	dbMask    = 1<<4 - 1
)

func head(kind byte, db int, resp3 bool) byte {
	if resp3 {
		kind |= resp3Flag
	}
	return kind | byte(db)&dbMask
}

func headOf(op []byte) byte {
	if len(op) == 0 {
		return 0
	}
	return op[0]
}

func kindOf(op []byte) byte { return headOf(op) & kindMask }

func dbOf(op []byte) int { return int(headOf(op) & dbMask) }

// AppendOp appends the operation that runs a command in a database, which must
// be below Databases. The name is args[0].
func AppendOp(dst []byte, db int, resp3 bool, args [][]byte) []byte {
	return appendStrings(dst, head(kindCommand, db, resp3), args)
}

func appendStrings(dst []byte, head byte, args [][]byte) []byte {
	size := 1
	for _, arg := range args {
		size += bits.Len(uint(len(arg)))/7 + 1 + len(arg)
	}
	dst = append(slices.Grow(dst, size), head)
	for _, arg := range args {
		dst = append(binary.AppendUvarint(dst, uint64(len(arg))), arg...)
	}
	return dst
}

// appendArgs appends the arguments in the body of a command, which they point
// into. It appends none if the body is malformed.
func appendArgs(dst [][]byte, body []byte) [][]byte {
	start := len(dst)
	for len(body) > 0 {
		arg, rest, ok := cutString(body)
		if !ok {
			clear(dst[start:])
			return dst[:start]
		}
		dst, body = append(dst, arg), rest
	}
	return dst
}

func cutString(body []byte) (first, rest []byte, ok bool) {
	size, n := binary.Uvarint(body)
	if n <= 0 || size > uint64(len(body)-n) {
		return nil, nil, false
	}
	end := n + int(size)
	return body[n:end:end], body[end:], true
}
