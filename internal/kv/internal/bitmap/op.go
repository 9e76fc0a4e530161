package bitmap

import (
	"crypto/subtle"
	"encoding/binary"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

func bitOp(c *handler.Context, args [][]byte) {
	destination, keys := args[2], args[3:]
	var combine func(dst, src []byte)
	negate := command.Is(args[1], "not")
	switch {
	case command.Is(args[1], "and"):
		combine = and
	case command.Is(args[1], "or"):
		combine = or
	case command.Is(args[1], "xor"):
		combine = xor
	case !negate:
		c.Error(command.ErrSyntax)
		return
	case len(keys) > 1:
		c.Error("ERR BITOP NOT must be called with a single source key.")
		return
	}
	size := 0
	for _, key := range keys {
		v, ok := c.Read(key, keyspace.String)
		if !ok {
			return
		}
		size = max(size, len(v.Bytes))
	}
	if c.Int(int64(size)); size == 0 {
		if c.Delete(destination) {
			c.Notify(keyspace.GenericEvent, "del", destination)
		}
		return
	}
	result := make([]byte, size)
	copy(result, c.Peek(keys[0]).Bytes)
	for _, key := range keys[1:] {
		combine(result, c.Peek(key).Bytes)
	}
	if negate {
		not(result)
	}
	c.Set(destination, keyspace.String, result, keyspace.NoDeadline)
	c.Notify(keyspace.StringEvent, "set", destination)
}

// In these, src is no longer than dst and counts as padded with zeros.

func and(dst, src []byte) {
	clear(dst[len(src):])
	for ; len(src) >= 8; dst, src = dst[8:], src[8:] {
		binary.LittleEndian.PutUint64(dst, binary.LittleEndian.Uint64(dst)&binary.LittleEndian.Uint64(src))
	}
	for i, b := range src {
		dst[i] &= b
	}
}

func or(dst, src []byte) {
	for ; len(src) >= 8; dst, src = dst[8:], src[8:] {
		binary.LittleEndian.PutUint64(dst, binary.LittleEndian.Uint64(dst)|binary.LittleEndian.Uint64(src))
	}
	for i, b := range src {
		dst[i] |= b
	}
}

func xor(dst, src []byte) { subtle.XORBytes(dst, dst, src) }

func not(dst []byte) {
	for ; len(dst) >= 8; dst = dst[8:] {
		binary.LittleEndian.PutUint64(dst, ^binary.LittleEndian.Uint64(dst))
	}
	for i, b := range dst {
		dst[i] = ^b
	}
}
