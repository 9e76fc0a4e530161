package stream

import (
	"bytes"
	"math"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// maxEntry bounds the names and values of one entry together.
const maxEntry = 1 << 30

// newID is the id argument of XADD: "*", "millis-*" or a whole id.
type newID struct {
	ID
	hasMillis, hasSeq bool
}

func parseNewID(c *handler.Context, arg []byte) (n newID, ok bool) {
	if string(arg) == "*" {
		return n, true
	}
	n.hasMillis, n.hasSeq = true, true
	if millis, seq, _ := bytes.Cut(arg, []byte("-")); string(seq) == "*" && len(arg) <= longestID {
		arg, n.hasSeq = millis, false
	}
	n.ID, ok = parseID(c, arg, 0)
	return n, ok
}

// after chooses the id of the entry that follows last, if there can be one.
func (n newID) after(last ID, now int64) (id ID, ok bool) {
	switch {
	case !n.hasMillis && uint64(max(now, 0)) > last.Millis:
		return ID{Millis: uint64(now)}, true
	case !n.hasMillis:
		return last.next()
	case !n.hasSeq && n.Millis == last.Millis:
		return ID{n.Millis, last.Seq + 1}, last.Seq != math.MaxUint64
	}
	return n.ID, last.less(n.ID)
}

type addition struct {
	trimming
	id         newID
	mustExist  bool
	fieldsFrom int
}

func parseAddition(c *handler.Context, args [][]byte) (a addition, ok bool) {
	i := 2
	for i < len(args) {
		used, ok := a.parseOption(c, args[i:])
		if !ok {
			return a, false
		}
		if used == 0 && command.Is(args[i], "nomkstream") {
			a.mustExist, used = true, 1
		}
		if used == 0 {
			if a.id, ok = parseNewID(c, args[i]); !ok {
				return a, false
			}
			break
		}
		i += used
	}
	if !a.finish(c, false) {
		return a, false
	}
	a.fieldsFrom = i + 1
	switch fields := len(args) - a.fieldsFrom; {
	case fields < 2 || fields%2 != 0:
		c.Error(command.WrongArity("xadd"))
	case a.id.hasSeq && a.id.ID == ID{}:
		c.Error("ERR The ID specified in XADD must be greater than 0-0")
	default:
		return a, true
	}
	return a, false
}

func xadd(c *handler.Context, args [][]byte) {
	a, ok := parseAddition(c, args)
	if !ok {
		return
	}
	key, fields := args[1], args[a.fieldsFrom:]
	s, ok := inspectStream(c, key)
	if !ok {
		return
	}
	var last ID
	if s != nil {
		last = s.LastID
	}
	switch id, ok := a.id.after(last, c.Now); {
	case s == nil && a.mustExist:
		c.Null()
	case last == maxID():
		c.Error("ERR The stream has exhausted the last possible ID, unable to add more items")
	case !ok:
		c.Error("ERR The ID specified in XADD is equal or smaller than the target stream top item")
	case totalLength(fields) > maxEntry:
		c.Error("ERR Elements are too large to be stored")
	default:
		if s == nil {
			createStream(c, key)
		}
		s = modifyStream(c, key)
		s.add(id, fields)
		replyID(c, id)
		c.Notify(keyspace.StreamEvent, "xadd", key)
		a.trim(c, key, s)
	}
}

func xlen(c *handler.Context, args [][]byte) {
	if s, ok := readStream(c, args[1]); s != nil {
		c.Int(s.length)
	} else if ok {
		c.Int(0)
	}
}

func xrange(c *handler.Context, args [][]byte)    { readRange(c, args, args[2], args[3], false) }
func xrevrange(c *handler.Context, args [][]byte) { readRange(c, args, args[3], args[2], true) }

func readRange(c *handler.Context, args [][]byte, low, high []byte, reverse bool) {
	start, end, ok := parseRange(c, low, high)
	if !ok {
		return
	}
	count := int64(math.MaxInt64)
	for rest := args[4:]; len(rest) > 0; rest = rest[2:] {
		if len(rest) < 2 || !command.Is(rest[0], "count") {
			c.Error(command.ErrSyntax)
			return
		}
		if count, ok = c.ParseInt(rest[1]); !ok {
			return
		}
	}
	switch s, ok := readStream(c, args[1]); {
	case !ok:
	case s == nil:
		c.Array(0)
	case count <= 0:
		c.NullArray()
	default:
		replyRange(c, s, start, end, count, reverse)
	}
}

func xdel(c *handler.Context, args [][]byte) {
	s, ok := inspectStream(c, args[1])
	if s == nil {
		if ok {
			c.Int(0)
		}
		return
	}
	ids, ok := parseIDs(c, make([]ID, 0, 16), args[2:])
	if !ok {
		return
	}
	var removed int64
	for _, id := range ids {
		if _, ok := s.find(id); !ok {
			continue
		}
		if removed++; removed == 1 {
			s = modifyStream(c, args[1])
		}
		s.remove(id)
	}
	if removed > 0 {
		c.Notify(keyspace.StreamEvent, "xdel", args[1])
	}
	c.Int(removed)
}

// parseCounters reads the arguments of XSETID. Added is Unknown if not given.
func parseCounters(c *handler.Context, args [][]byte) (to Counters, ok bool) {
	to.Added = Unknown
	to.LastID, ok = parseID(c, args[2], 0)
	for rest := args[3:]; ok && len(rest) > 0; rest = rest[2:] {
		switch {
		case len(rest) > 1 && command.Is(rest[0], "entriesadded"):
			to.Added, ok = parseAtLeast(c, rest[1], 0, "ERR entries_added must be positive")
		case len(rest) > 1 && command.Is(rest[0], "maxdeletedid"):
			if to.MaxDeleted, ok = parseID(c, rest[1], 0); ok && to.LastID.less(to.MaxDeleted) {
				c.Error("ERR The ID specified in XSETID is smaller than the provided max_deleted_entry_id")
				return to, false
			}
		default:
			c.Error(command.ErrSyntax)
			return to, false
		}
	}
	return to, ok
}

func xsetid(c *handler.Context, args [][]byte) {
	to, ok := parseCounters(c, args)
	if !ok {
		return
	}
	switch s, ok := inspectStream(c, args[1]); {
	case !ok:
	case s == nil:
		c.Error(command.ErrNoSuchKey)
	case to.LastID.less(s.MaxDeleted):
		c.Error("ERR The ID specified in XSETID is smaller than current max_deleted_entry_id")
	case s.hasAfter(to.LastID):
		c.Error("ERR The ID specified in XSETID is smaller than the target stream top item")
	case to.Added != Unknown && to.Added < s.length:
		c.Error("ERR The entries_added specified in XSETID is smaller than the target stream length")
	default:
		s = modifyStream(c, args[1])
		s.LastID = to.LastID
		if to.Added != Unknown {
			s.Added = to.Added
		}
		if to.MaxDeleted != (ID{}) {
			s.MaxDeleted = to.MaxDeleted
		}
		c.Notify(keyspace.StreamEvent, "xsetid", args[1])
		c.OK()
	}
}
