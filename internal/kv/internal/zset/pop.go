package zset

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
)

// end is the end of a set that a command takes from.
type end bool

const (
	lowest  end = false
	highest end = true
)

// ranks returns up to count ranks at this end of a set.
func (e end) ranks(s Set, count int64) span {
	n := int(min(count, int64(s.Len())))
	if e == highest {
		return span{s.Len() - n, s.Len()}
	}
	return span{0, n}
}

// pop lists up to count entries and removes them.
func (e end) pop(ed *editor, count int64, l listing) {
	r := e.ranks(ed.Set, count)
	l.reply(ed.c, ed.Set, r, e == highest)
	e.remove(ed, r)
}

func (e end) remove(ed *editor, r span) {
	if ed.removeRange(r); e == highest {
		ed.finish("zpopmax")
	} else {
		ed.finish("zpopmin")
	}
}

func (e end) zpop(c *handler.Context, args [][]byte) {
	if len(args) > 3 {
		c.Error(command.ErrSyntax)
		return
	}
	count, l := int64(1), flatPairs
	if len(args) == 3 {
		var ok bool
		if count, ok = command.ParseInt(args[2]); !ok || count < 0 {
			c.Error("ERR value is out of range, must be positive")
			return
		}
		l = listingFor(c, true)
	}
	if ed, ok := edit(c, args[1]); ok {
		e.pop(&ed, count, l)
	}
}

// bzpop tries once, like bzmpop. The front end does the waiting.
func (e end) bzpop(c *handler.Context, args [][]byte) {
	if !checkTimeout(c, args[len(args)-1]) {
		return
	}
	if ed, ok := editFirst(c, args[1:len(args)-1]); ok {
		r := e.ranks(ed.Set, 1)
		c.Array(3)
		c.Bulk(ed.key)
		flatPairs.add(c, ed.At(r.from))
		e.remove(&ed, r)
	}
}

func checkTimeout(c *handler.Context, arg []byte) bool {
	_, problem := command.ParseTimeout(arg)
	if problem != "" {
		c.Error(problem)
	}
	return problem == ""
}

// editFirst opens the first key that exists. If ok is false it has replied,
// with WRONGTYPE or that there is nothing to take.
func editFirst(c *handler.Context, keys [][]byte) (ed editor, ok bool) {
	for _, key := range keys {
		if ed, ok = edit(c, key); !ok || ed.Len() > 0 {
			return ed, ok
		}
	}
	c.NullArray()
	return ed, false
}

// multiPop is a request of ZMPOP or BZMPOP.
type multiPop struct {
	keys  [][]byte
	end   end
	count int64
}

// parse reads "numkeys key [key ...] MIN|MAX [COUNT count]", and returns the
// error to reply with, if any.
func (m *multiPop) parse(args [][]byte) (problem string) {
	n, ok := command.ParseInt(args[0])
	if !ok || n < 1 {
		return "ERR numkeys should be greater than 0"
	}
	if n > int64(len(args)-2) {
		return command.ErrSyntax
	}
	m.keys, args, m.count = args[1:1+n], args[1+n:], 1
	if m.end = end(command.Is(args[0], "max")); m.end == lowest && !command.Is(args[0], "min") {
		return command.ErrSyntax
	}
	if args = args[1:]; len(args) >= 2 && command.Is(args[0], "count") {
		if m.count, ok = command.ParseInt(args[1]); !ok || m.count < 1 {
			return "ERR count should be greater than 0"
		}
		args = args[2:]
	}
	if len(args) > 0 {
		return command.ErrSyntax
	}
	return ""
}

func (m *multiPop) run(c *handler.Context) {
	if ed, ok := editFirst(c, m.keys); ok {
		c.Array(2)
		c.Bulk(ed.key)
		m.end.pop(&ed, m.count, nestedPairs)
	}
}

func zmpop(c *handler.Context, args [][]byte) {
	var m multiPop
	if problem := m.parse(args[1:]); problem != "" {
		c.Error(problem)
	} else {
		m.run(c)
	}
}

func bzmpop(c *handler.Context, args [][]byte) {
	var m multiPop
	if problem := m.parse(args[2:]); problem != "" {
		c.Error(problem)
	} else if checkTimeout(c, args[1]) {
		m.run(c)
	}
}
