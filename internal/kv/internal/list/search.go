package list

import (
	"bytes"
	"math"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// distance counts the elements between one end and the nearest one that equals
// target. It is -1 if there is none.
func distance(v keyspace.Value, from end, target []byte) int {
	elements := walk(v, from)
	for i := range Len(v) {
		if bytes.Equal(elements.next(), target) {
			return i
		}
	}
	return -1
}

func linsert(c *handler.Context, args [][]byte) {
	after := command.Is(args[2], "after")
	if !after && !command.Is(args[2], "before") {
		c.Error(command.ErrSyntax)
		return
	}
	v, ok := c.Inspect(args[1], keyspace.List)
	if !ok {
		return
	}
	switch index := distance(v, left, args[3]); {
	case !v.Exists():
		c.Int(0)
	case index < 0:
		c.Int(-1)
	default:
		if after {
			index++
		}
		c.Int(int64(Len(v) + 1))
		e := edit(c, args[1], v, entrySize(args[4]))
		e.insert(index, args[4])
		e.save(c, args[1], "linsert")
	}
}

func lrem(c *handler.Context, args [][]byte) {
	n, ok := c.ParseInt(args[2])
	if !ok {
		return
	}
	from, limit := directed(n)
	if limit <= 0 { // the lowest integer stays negative
		limit = math.MaxInt
	}
	switch v, ok := c.Inspect(args[1], keyspace.List); {
	case !ok:
	case distance(v, from, args[3]) < 0:
		c.Int(0)
	default:
		e := edit(c, args[1], v, 0)
		c.Int(int64(e.removeEqual(from, args[3], limit)))
		e.save(c, args[1], "lrem")
	}
}

// directed splits a count whose sign says which end to start from.
func directed(n int64) (from end, count int) {
	if n < 0 {
		return right, int(-n)
	}
	return left, int(n)
}

func parseRank(c *handler.Context, arg []byte) (from end, rank int, ok bool) {
	switch n, ok := c.ParseInt(arg); {
	case !ok:
	case n == math.MinInt64:
		c.Error("ERR value is out of range, value must between -9223372036854775807 and 9223372036854775807")
	case n == 0:
		c.Error("ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... " +
			"or use negative to start from the end of the list")
	default:
		from, rank = directed(n)
	}
	return from, rank, rank > 0
}

// search holds the options of LPOS. A count or a reach of 0 is unlimited.
type search struct {
	from    end
	rank    int
	count   int
	counted bool
	reach   int
}

func parseSearch(c *handler.Context, args [][]byte) (s search, ok bool) {
	s.rank, s.count, ok = 1, 1, true
	for ; ok && len(args) > 0; args = args[2:] {
		switch hasValue := len(args) >= 2; {
		case hasValue && command.Is(args[0], "rank"):
			s.from, s.rank, ok = parseRank(c, args[1])
		case hasValue && command.Is(args[0], "count"):
			s.counted = true
			s.count, ok = parseAtLeast(c, args[1], 0, "ERR COUNT can't be negative")
		case hasValue && command.Is(args[0], "maxlen"):
			s.reach, ok = parseAtLeast(c, args[1], 0, "ERR MAXLEN can't be negative")
		default:
			c.Error(command.ErrSyntax)
			return s, false
		}
	}
	return s, ok
}

func lpos(c *handler.Context, args [][]byte) {
	s, ok := parseSearch(c, args[3:])
	if !ok {
		return
	}
	v, ok := c.Read(args[1], keyspace.List)
	if !ok {
		return
	}
	length, elements, mark, found := Len(v), walk(v, s.from), c.Mark(), 0
	if s.reach == 0 || s.reach > length {
		s.reach = length
	}
	for i := range s.reach {
		if !bytes.Equal(elements.next(), args[2]) {
			continue
		}
		if s.rank--; s.rank > 0 {
			continue
		}
		if s.from == right {
			i = length - 1 - i
		}
		c.Int(int64(i))
		if found++; found == s.count {
			break
		}
	}
	if s.counted {
		c.ArrayAt(mark, found)
	} else if found == 0 {
		c.Null()
	}
}
