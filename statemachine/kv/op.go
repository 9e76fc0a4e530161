package kv

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

// An operation, which is also a log entry, starts with one byte:
//
//	bits 7-5  kind
//	bit  4    the reply is in RESP3
//	bits 3-0  database
//
// A command goes on with its arguments, name first, each after its length as a
// uvarint. A reclaim goes on with the most keys to remove, as a uvarint.
const (
	kindCommand = 1 << 5
	kindReclaim = 2 << 5

	kindMask  = 7 << 5
	resp3Flag = 1 << 4
	dbMask    = 1<<4 - 1
)

// AppendOp appends the operation that runs a command in a database, which must
// be below Databases. The name is args[0].
func AppendOp(dst []byte, db int, resp3 bool, args [][]byte) []byte {
	head := kindCommand | byte(db)&dbMask
	if resp3 {
		head |= resp3Flag
	}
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
		size, n := binary.Uvarint(body)
		if n <= 0 || size > uint64(len(body)-n) {
			clear(dst[start:])
			return dst[:start]
		}
		end := n + int(size)
		dst, body = append(dst, body[n:end:end]), body[end:]
	}
	return dst
}
