package str

import (
	"slices"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

type lcsOptions struct {
	length, indexes, withLength bool
	shortest                    int64
}

// match is a run of bytes that is at a in one string and at b in the other.
type match struct{ a, b, size int }

func lcs(c *handler.Context, args [][]byte) {
	a, b := c.Get(args[1]), c.Get(args[2])
	if a.Exists() && a.Type != keyspace.String || b.Exists() && b.Type != keyspace.String {
		c.Error("ERR The specified keys must contain string values")
		return
	}
	o, ok := parseLCSOptions(c, args[3:])
	if !ok {
		return
	}
	// The limit is Redis's, whose table takes four bytes a cell. Here it bounds time.
	if (len(a.Bytes)+1)*(len(b.Bytes)+1) > c.MaxLength/4 {
		c.Error("ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len")
		return
	}
	matches, total := commonRuns(a.Bytes, b.Bytes)
	switch {
	case o.length:
		c.Int(int64(total))
	case o.indexes:
		replyMatches(c, matches, total, o)
	default:
		c.Scratch = c.Scratch[:0]
		for _, m := range slices.Backward(matches) {
			c.Scratch = append(c.Scratch, a.Bytes[m.a:m.a+m.size]...)
		}
		c.Bulk(c.Scratch)
	}
}

func parseLCSOptions(c *handler.Context, args [][]byte) (o lcsOptions, ok bool) {
	for i := 0; i < len(args); i++ {
		switch {
		case command.Is(args[i], "len"):
			o.length = true
		case command.Is(args[i], "idx"):
			o.indexes = true
		case command.Is(args[i], "withmatchlen"):
			o.withLength = true
		case command.Is(args[i], "minmatchlen") && i+1 < len(args):
			i++
			if o.shortest, ok = c.ParseInt(args[i]); !ok {
				return o, false
			}
		default:
			c.Error(command.ErrSyntax)
			return o, false
		}
	}
	if o.length && o.indexes {
		c.Error("ERR If you want both the length and indexes, please just use IDX.")
		return o, false
	}
	return o, true
}

// commonRuns returns the runs of a longest common subsequence, last first.
// It keeps two rows of lengths, and one bit a cell for the way back.
func commonRuns(a, b []byte) (matches []match, total int) {
	if len(a) == 0 || len(b) == 0 {
		return nil, 0
	}
	dropA := make([]uint64, len(a)*len(b)/64+1)
	above, row := make([]uint32, len(b)+1), make([]uint32, len(b)+1)
	for i := range a {
		for j := range b {
			switch cell := i*len(b) + j; {
			case a[i] == b[j]:
				row[j+1] = above[j] + 1
			case above[j+1] > row[j]:
				row[j+1] = above[j+1]
				dropA[cell/64] |= 1 << (cell % 64)
			default:
				row[j+1] = row[j]
			}
		}
		above, row = row, above
	}
	for i, j := len(a)-1, len(b)-1; i >= 0 && j >= 0; {
		size := 0
		for ; i >= 0 && j >= 0 && a[i] == b[j]; i, j = i-1, j-1 {
			size++
		}
		switch cell := i*len(b) + j; {
		case size > 0:
			matches = append(matches, match{i + 1, j + 1, size})
		case dropA[cell/64]&(1<<(cell%64)) != 0:
			i--
		default:
			j--
		}
	}
	return matches, int(above[len(b)])
}

func replyMatches(c *handler.Context, matches []match, total int, o lcsOptions) {
	matches = slices.DeleteFunc(matches, func(m match) bool { return int64(m.size) < o.shortest })
	c.Map(2)
	c.BulkString("matches")
	c.Array(len(matches))
	for _, m := range matches {
		if o.withLength {
			c.Array(3)
		} else {
			c.Array(2)
		}
		for _, start := range []int{m.a, m.b} {
			c.Array(2)
			c.Int(int64(start))
			c.Int(int64(start + m.size - 1))
		}
		if o.withLength {
			c.Int(int64(m.size))
		}
	}
	c.BulkString("len")
	c.Int(int64(total))
}
