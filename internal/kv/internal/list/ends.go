package list

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// pushTo makes LPUSH and RPUSH or, if the list must exist, LPUSHX and RPUSHX.
func pushTo(at end, mustExist bool) handler.Func {
	return func(c *handler.Context, args [][]byte) {
		switch v, ok := c.Inspect(args[1], keyspace.List); {
		case !ok:
		case mustExist && !v.Exists():
			c.Int(0)
		default:
			c.Int(int64(Len(v) + len(args) - 2))
			push(c, args[1], v, at, args[2:]...)
		}
	}
}

func push(c *handler.Context, key []byte, v keyspace.Value, at end, elements ...[]byte) {
	growth := 0
	for _, element := range elements {
		growth += entrySize(element)
	}
	e := edit(c, key, v, growth)
	for _, element := range elements {
		e.push(at, element)
	}
	e.save(c, key, [...]string{left: "lpush", right: "rpush"}[at])
}

// popFrom makes LPOP and RPOP.
func popFrom(name string, from end) handler.Func {
	return func(c *handler.Context, args [][]byte) {
		if len(args) > 3 {
			c.Error(command.WrongArity(name))
			return
		}
		count, counted := 1, len(args) == 3
		if counted {
			var ok bool
			if count, ok = parseAtLeast(c, args[2], 0, "ERR value is out of range, must be positive"); !ok {
				return
			}
		}
		switch v, ok := c.Inspect(args[1], keyspace.List); {
		case !ok:
		case !v.Exists() && counted:
			c.NullArray()
		case !v.Exists():
			c.Null()
		case counted:
			popArray(c, args[1], v, from, count)
		default:
			pop(c, args[1], v, from, 1)
		}
	}
}

// popArray pops up to count elements, and replies with them as an array.
func popArray(c *handler.Context, key []byte, v keyspace.Value, from end, count int) {
	count = min(count, Len(v))
	if c.Array(count); count > 0 {
		pop(c, key, v, from, count)
	}
}

// pop replies with each of count elements, and removes them.
func pop(c *handler.Context, key []byte, v keyspace.Value, from end, count int) {
	elements := walk(v, from)
	for range count {
		c.Bulk(elements.next())
	}
	drop(c, key, v, from, count)
}

func drop(c *handler.Context, key []byte, v keyspace.Value, from end, count int) {
	e := edit(c, key, v, 0)
	e.drop(from, count)
	e.save(c, key, [...]string{left: "lpop", right: "rpop"}[from])
}

// blockingPopFrom makes BLPOP and BRPOP.
func blockingPopFrom(from end) handler.Func {
	return func(c *handler.Context, args [][]byte) {
		if !checkTimeout(c, args[len(args)-1]) {
			return
		}
		if key, v, ok := chooseList(c, args[1:len(args)-1]); ok {
			pop(c, key, v, from, 1)
		}
	}
}

// chooseList finds the first key that exists, and starts the reply of two
// elements with its name. If ok is false it has made the whole reply.
func chooseList(c *handler.Context, keys [][]byte) (key []byte, v keyspace.Value, ok bool) {
	for _, key := range keys {
		if v, ok = c.Inspect(key, keyspace.List); !ok {
			return nil, v, false
		}
		if v.Exists() {
			c.Array(2)
			c.Bulk(key)
			return key, v, true
		}
	}
	c.NullArray()
	return nil, v, false
}

func lmpop(c *handler.Context, args [][]byte) {
	if request, ok := parseMultiPop(c, args[1:]); ok {
		request.run(c)
	}
}

func blmpop(c *handler.Context, args [][]byte) {
	if request, ok := parseMultiPop(c, args[2:]); ok && checkTimeout(c, args[1]) {
		request.run(c)
	}
}

type multiPop struct {
	keys  [][]byte
	from  end
	count int
}

func (m multiPop) run(c *handler.Context) {
	if key, v, ok := chooseList(c, m.keys); ok {
		popArray(c, key, v, m.from, m.count)
	}
}

// parseMultiPop reads "numkeys key [key ...] LEFT|RIGHT [COUNT count]".
func parseMultiPop(c *handler.Context, args [][]byte) (m multiPop, ok bool) {
	n, ok := parseAtLeast(c, args[0], 1, "ERR numkeys should be greater than 0")
	if !ok {
		return m, false
	}
	if n > len(args)-2 {
		c.Error(command.ErrSyntax)
		return m, false
	}
	m.keys, m.count = args[1:1+n], 1
	if m.from, ok = parseEnd(c, args[1+n]); !ok {
		return m, false
	}
	options := args[2+n:]
	if len(options) >= 2 && command.Is(options[0], "count") {
		if m.count, ok = parseAtLeast(c, options[1], 1, "ERR count should be greater than 0"); !ok {
			return m, false
		}
		options = options[2:]
	}
	if len(options) > 0 {
		c.Error(command.ErrSyntax)
	}
	return m, len(options) == 0
}

// lmove is also BLMOVE, which has a timeout for a fifth argument.
func lmove(c *handler.Context, args [][]byte) {
	from, ok := parseEnd(c, args[3])
	if !ok {
		return
	}
	if to, ok := parseEnd(c, args[4]); ok && (len(args) == 5 || checkTimeout(c, args[5])) {
		move(c, args[1], args[2], from, to)
	}
}

// rpoplpush is also BRPOPLPUSH, which has a timeout for a third argument.
func rpoplpush(c *handler.Context, args [][]byte) {
	if len(args) == 3 || checkTimeout(c, args[3]) {
		move(c, args[1], args[2], right, left)
	}
}

func move(c *handler.Context, source, destination []byte, from, to end) {
	v, ok := c.Inspect(source, keyspace.List)
	if !ok {
		return
	}
	if !v.Exists() {
		c.Null()
		return
	}
	target, ok := c.Inspect(destination, keyspace.List)
	if !ok {
		return
	}
	elements := walk(v, from)
	element := elements.next()
	c.Bulk(element)
	// The two keys may be one. The copy in the reply outlives the push, and
	// pushing first keeps a list of one element, with its deadline, in being.
	tail := c.Mark() - len("\r\n")
	push(c, destination, target, to, c.Call.Reply[tail-len(element):tail])
	drop(c, source, c.Peek(source), from, 1)
}
