package stream

import (
	"bytes"
	"math"
	"strconv"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
)

const errBadID = "ERR Invalid stream ID specified as stream command argument"

// ID names an entry.
type ID struct{ Millis, Seq uint64 }

func maxID() ID { return ID{math.MaxUint64, math.MaxUint64} }

func (a ID) less(b ID) bool { return a.Millis < b.Millis || a.Millis == b.Millis && a.Seq < b.Seq }

func (a ID) next() (next ID, ok bool) {
	if a.Seq == math.MaxUint64 {
		return ID{a.Millis + 1, 0}, a != maxID()
	}
	return ID{a.Millis, a.Seq + 1}, true
}

func (a ID) previous() (previous ID, ok bool) {
	if a.Seq == 0 {
		return ID{a.Millis - 1, math.MaxUint64}, a.Millis != 0
	}
	return ID{a.Millis, a.Seq - 1}, true
}

func (a ID) appendText(dst []byte) []byte {
	return strconv.AppendUint(append(strconv.AppendUint(dst, a.Millis, 10), '-'), a.Seq, 10)
}

// longestID is the most text that Redis takes for an id.
const longestID = 127

// scanID reads "millis-seq", or "millis" with the given sequence number.
func scanID(arg []byte, seq uint64) (id ID, ok bool) {
	if len(arg) > longestID {
		return ID{}, false
	}
	millis, rest, hasSeq := bytes.Cut(cString(arg), []byte("-"))
	if id.Millis, ok = scanUint(millis); ok && hasSeq {
		seq, ok = scanUint(rest)
	}
	id.Seq = seq
	return id, ok
}

// scanUint takes what Redis does: a canonical integer that is not negative, or
// else whatever C's strtoull reads in full.
func scanUint(b []byte) (uint64, bool) {
	if n, ok := command.ParseInt(b); ok {
		return uint64(n), n >= 0
	}
	b = bytes.TrimLeft(b, " \t\n\v\f\r")
	negative := len(b) > 0 && b[0] == '-'
	if negative || len(b) > 0 && b[0] == '+' {
		b = b[1:]
	}
	n, err := strconv.ParseUint(string(b), 10, 64)
	if negative {
		n = -n
	}
	return n, err == nil
}

// cString cuts b at a zero byte, as Redis does where it treats b as text.
func cString(b []byte) []byte {
	if i := bytes.IndexByte(b, 0); i >= 0 {
		return b[:i]
	}
	return b
}

// The parse functions have replied with the error if ok is false.

func parseID(c *handler.Context, arg []byte, seq uint64) (id ID, ok bool) {
	if id, ok = scanID(arg, seq); !ok {
		c.Error(errBadID)
	}
	return id, ok
}

// parseEdge is parseID that also knows "-" and "+".
func parseEdge(c *handler.Context, arg []byte, seq uint64) (id ID, ok bool) {
	switch string(arg) {
	case "-":
		return ID{}, true
	case "+":
		return maxID(), true
	}
	return parseID(c, arg, seq)
}

// parseStart reads the low end of a range, which "(" makes exclusive.
func parseStart(c *handler.Context, arg []byte) (id ID, ok bool) {
	if len(arg) < 2 || arg[0] != '(' {
		return parseEdge(c, arg, 0)
	}
	if id, ok = parseID(c, arg[1:], 0); ok {
		if id, ok = id.next(); !ok {
			c.Error("ERR invalid start ID for the interval")
		}
	}
	return id, ok
}

func parseEnd(c *handler.Context, arg []byte) (id ID, ok bool) {
	if len(arg) < 2 || arg[0] != '(' {
		return parseEdge(c, arg, math.MaxUint64)
	}
	if id, ok = parseID(c, arg[1:], math.MaxUint64); ok {
		if id, ok = id.previous(); !ok {
			c.Error("ERR invalid end ID for the interval")
		}
	}
	return id, ok
}

func parseRange(c *handler.Context, low, high []byte) (start, end ID, ok bool) {
	if start, ok = parseStart(c, low); ok {
		end, ok = parseEnd(c, high)
	}
	return start, end, ok
}

// parseIDs appends to dst the ids that all of args must be.
func parseIDs(c *handler.Context, dst []ID, args [][]byte) (ids []ID, ok bool) {
	for _, arg := range args {
		id, ok := parseID(c, arg, 0)
		if !ok {
			return nil, false
		}
		dst = append(dst, id)
	}
	return dst, true
}
