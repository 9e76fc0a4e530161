package bitmap

import (
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// span is a range of bytes or bits with both ends included. Negative ends count
// from the end of the string.
type span struct {
	first, last int64
	inBits      bool
}

// parseUnit reads BYTE or BIT. If it reports false it has replied with the error.
func (s *span) parseUnit(c *handler.Context, arg []byte) bool {
	if s.inBits = command.Is(arg, "bit"); !s.inBits && !command.Is(arg, "byte") {
		c.Error(command.ErrSyntax)
		return false
	}
	return true
}

// within returns the bits from:to that the span covers in a string of that many
// bytes. It covers none if from is not below to.
func (s span) within(size int) (from, to int) {
	unit := 8
	if s.inBits {
		unit, size = 1, 8*size
	}
	resolve := func(n int64) int {
		if n < 0 {
			return max(0, int(n)+size)
		}
		return int(n)
	}
	return unit * min(resolve(s.first), size), unit * (min(resolve(s.last), size-1) + 1)
}

func bitCount(c *handler.Context, args [][]byte) {
	v, ok := c.Read(args[1], keyspace.String)
	if !ok {
		return
	}
	s := span{last: math.MaxInt64}
	switch {
	case !v.Exists() || len(args) == 2:
	case len(args) == 4 || len(args) == 5:
		if s.first, ok = c.ParseInt(args[2]); !ok {
			return
		}
		if s.last, ok = c.ParseInt(args[3]); !ok {
			return
		}
		if s.first < 0 && s.first > s.last {
			c.Int(0)
			return
		}
		if len(args) == 5 && !s.parseUnit(c, args[4]) {
			return
		}
	default:
		c.Error(command.ErrSyntax)
		return
	}
	from, to := s.within(len(v.Bytes))
	c.Int(int64(countOnes(v.Bytes, from, to)))
}

func countOnes(b []byte, from, to int) int {
	if from >= to {
		return 0
	}
	b = b[from/8 : (to+7)/8]
	n := -bits.OnesCount8(b[0]>>(8-from%8)) - bits.OnesCount8(b[len(b)-1]<<((to-1)%8+1))
	for ; len(b) >= 8; b = b[8:] {
		n += bits.OnesCount64(binary.LittleEndian.Uint64(b))
	}
	for _, octet := range b {
		n += bits.OnesCount8(octet)
	}
	return n
}

func bitPos(c *handler.Context, args [][]byte) {
	bit, ok := c.ParseInt(args[2])
	if !ok {
		return
	}
	if bit != 0 && bit != 1 {
		c.Error("ERR The bit argument must be 1 or 0.")
		return
	}
	v, ok := c.Read(args[1], keyspace.String)
	if !ok {
		return
	}
	if !v.Exists() {
		c.Int(-bit) // all zeros: a zero is at 0, and a one is nowhere
		return
	}
	s, ok := parsePosSpan(c, args[3:])
	if !ok {
		return
	}
	from, to := s.within(len(v.Bytes))
	at := find(v.Bytes, from, to, bit == 1)
	// Without an end, the zeros that follow a string count as part of it.
	if hasEnd := len(args) >= 5; at < 0 && bit == 0 && from < to && !hasEnd {
		at = to
	}
	c.Int(int64(at))
}

// parsePosSpan reads "[start [end [BYTE|BIT]]]", checking in Redis's order.
func parsePosSpan(c *handler.Context, args [][]byte) (s span, ok bool) {
	if len(args) > 3 {
		c.Error(command.ErrSyntax)
		return s, false
	}
	s.last, ok = math.MaxInt64, true
	if len(args) >= 1 {
		s.first, ok = c.ParseInt(args[0])
	}
	if ok && len(args) == 3 {
		ok = s.parseUnit(c, args[2])
	}
	if ok && len(args) >= 2 {
		s.last, ok = c.ParseInt(args[1])
	}
	return s, ok
}

// find returns the offset of the first such bit in from:to, or -1.
func find(b []byte, from, to int, bit bool) int {
	var without uint64 // a word that lacks the bit
	if !bit {
		without = math.MaxUint64
	}
	for from < to {
		switch {
		case from%8 == 0 && to-from >= 64 && binary.LittleEndian.Uint64(b[from/8:]) == without:
			from += 64
		case bitAt(b, from) == bit:
			return from
		default:
			from++
		}
	}
	return -1
}
