package stream

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

type strategy uint8

const (
	noTrim strategy = iota
	byLength
	byID
)

// trimming is the options that XADD and XTRIM share.
type trimming struct {
	strategy    strategy
	maxLength   int64
	minID       ID
	approximate bool  // only whole nodes go
	limit       int64 // on the entries removed; 0 means none
	hasLimit    bool
}

// parseOption reads the option that args starts with, and returns how many
// arguments that took: 0 if it is not one of trimming.
func (t *trimming) parseOption(c *handler.Context, args [][]byte) (used int, ok bool) {
	switch {
	case len(args) < 2:
		return 0, true
	case command.Is(args[0], "limit"):
		t.hasLimit = true
		t.limit, ok = parseAtLeast(c, args[1], 0, "ERR The LIMIT argument must be >= 0.")
		return 2, ok
	case !command.Is(args[0], "maxlen") && !command.Is(args[0], "minid"):
		return 0, true
	case t.strategy != noTrim:
		c.Error("ERR syntax error, MAXLEN and MINID options at the same time are not compatible")
		return 0, false
	}
	used = 2
	if sign := string(args[1]); len(args) > 2 && (sign == "~" || sign == "=") {
		t.approximate, used = sign == "~", 3
	}
	if command.Is(args[0], "maxlen") {
		t.strategy = byLength
		t.maxLength, ok = parseAtLeast(c, args[used-1], 0, "ERR The MAXLEN argument must be >= 0.")
	} else {
		t.strategy = byID
		t.minID, ok = parseID(c, args[used-1], 0)
	}
	return used, ok
}

func parseAtLeast(c *handler.Context, arg []byte, least int64, problem string) (n int64, ok bool) {
	if n, ok = c.ParseInt(arg); ok && n < least {
		c.Error(problem)
		return 0, false
	}
	return n, ok
}

// finish checks the options together, and replies with the error if they clash.
func (t *trimming) finish(c *handler.Context, required bool) bool {
	switch {
	case t.limit != 0 && t.strategy == noTrim:
		c.Error("ERR syntax error, LIMIT cannot be used without specifying a trimming strategy")
	case required && t.strategy == noTrim:
		c.Error("ERR syntax error, XTRIM must be called with a trimming strategy")
	case t.hasLimit && !t.approximate:
		c.Error("ERR syntax error, LIMIT cannot be used without the special ~ option")
	default:
		if t.approximate && !t.hasLimit {
			t.limit = 100 * nodeEntries
		}
		return true
	}
	return false
}

// trim removes old entries from s, the stream at key, and returns how many.
func (t *trimming) trim(c *handler.Context, key []byte, s *stream) (removed int64) {
	modified := false
	modify := func() {
		if !modified {
			s, modified = modifyStream(c, key), true
		}
	}
	for t.strategy == byID || t.strategy == byLength && s.length > t.maxLength {
		head, ok := s.nodes.Min()
		if !ok || t.limit != 0 && removed+int64(head.node.live) > t.limit {
			break
		}
		n := head.node
		if t.strategy == byID && n.last.less(t.minID) || t.strategy == byLength && s.length-int64(n.live) >= t.maxLength {
			modify()
			s.removeNode(n)
			removed += int64(n.live)
			continue
		}
		if end, count := t.excess(s, n); count > 0 {
			modify()
			s.cut(n, 0, end, count)
			removed += int64(count)
		}
		break
	}
	if removed > 0 {
		c.Notify(keyspace.StreamEvent, "xtrim", key)
	}
	return removed
}

// excess measures what must go from the start of a first node that stays.
func (t *trimming) excess(s *stream, n *node) (end, count int) {
	if t.approximate {
		return 0, 0
	}
	if t.strategy == byID {
		return n.seek(t.minID)
	}
	count = int(s.length - t.maxLength)
	for range count {
		_, end = n.entryAt(end)
	}
	return end, count
}

func xtrim(c *handler.Context, args [][]byte) {
	var t trimming
	for rest := args[2:]; len(rest) > 0; {
		used, ok := t.parseOption(c, rest)
		if !ok {
			return
		}
		if used == 0 {
			c.Error(command.ErrSyntax)
			return
		}
		rest = rest[used:]
	}
	if !t.finish(c, true) {
		return
	}
	if s, ok := inspectStream(c, args[1]); s != nil {
		c.Int(t.trim(c, args[1], s))
	} else if ok {
		c.Int(0)
	}
}
