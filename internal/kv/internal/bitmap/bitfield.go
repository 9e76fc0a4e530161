package bitmap

import (
	"bytes"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

type verb uint8

const (
	get verb = iota
	set
	incrBy
)

// step is one GET, SET or INCRBY of a BITFIELD.
type step struct {
	field
	verb    verb
	operand int64
	policy  overflow
}

func bitField(c *handler.Context, args [][]byte) {
	var room [8]step
	switch steps, size, ok := parseSteps(c, room[:0], args[2:]); {
	case !ok:
	case size == 0:
		readFields(c, args[1], steps)
	default:
		writeFields(c, args[1], steps, size)
	}
}

func bitFieldRO(c *handler.Context, args [][]byte) {
	var room [8]step
	switch steps, size, ok := parseSteps(c, room[:0], args[2:]); {
	case !ok:
	case size == 0:
		readFields(c, args[1], steps)
	default:
		c.Error("ERR BITFIELD_RO only supports the GET subcommand")
	}
}

func readFields(c *handler.Context, key []byte, steps []step) {
	if v, ok := c.Read(key, keyspace.String); ok {
		c.Array(len(steps))
		for _, s := range steps {
			c.Int(s.read(v.Bytes))
		}
	}
}

// writeFields first grows the string to size, as Redis does even for steps that
// go on to fail.
func writeFields(c *handler.Context, key []byte, steps []step, size int) {
	v, ok := c.Inspect(key, keyspace.String)
	if !ok {
		return
	}
	if size > c.MaxLength {
		c.Error("ERR string exceeds maximum allowed size (proto-max-bulk-len)")
		return
	}
	grown, changed := size > len(v.Bytes), false
	if grown {
		c.Edit(key, keyspace.String, size, size)
	}
	c.Array(len(steps))
	for _, s := range steps {
		old := s.read(c.Peek(key).Bytes)
		value, answer, ok := s.apply(old)
		if !ok {
			c.Null()
			continue
		}
		if c.Int(answer); value != old || grown && s.verb != get {
			s.write(c.Edit(key, keyspace.String, s.offset/8, s.end()), value)
			changed = true
		}
	}
	if changed {
		c.Notify(keyspace.StringEvent, "setbit", key)
	}
}

// apply returns the field's next value and the step's reply, unless it fails.
func (s step) apply(old int64) (value, answer int64, ok bool) {
	switch s.verb {
	case set:
		value, ok = s.assign(s.operand, s.policy)
		return value, old, ok
	case incrBy:
		value, ok = s.add(old, s.operand, s.policy)
		return value, value, ok
	}
	return old, old, true
}

// parseSteps appends the steps to dst. Size is the length of string that those
// which write need, and 0 if none does. If ok is false it has replied.
func parseSteps(c *handler.Context, dst []step, args [][]byte) (steps []step, size int, ok bool) {
	policy := wrap
	for len(args) > 0 {
		s, taken := step{policy: policy}, 4
		switch {
		case len(args) >= 2 && command.Is(args[0], "overflow"):
			if policy, ok = parseOverflow(c, args[1]); !ok {
				return nil, 0, false
			}
			args = args[2:]
			continue
		case len(args) >= 3 && command.Is(args[0], "get"):
			s.verb, taken = get, 3
		case len(args) >= 4 && command.Is(args[0], "set"):
			s.verb = set
		case len(args) >= 4 && command.Is(args[0], "incrby"):
			s.verb = incrBy
		default:
			c.Error(command.ErrSyntax)
			return nil, 0, false
		}
		if s.field, ok = parseField(c, args[1], args[2]); ok && s.verb != get {
			s.operand, ok = c.ParseInt(args[3])
			size = max(size, s.end())
		}
		if !ok {
			return nil, 0, false
		}
		dst, args = append(dst, s), args[taken:]
	}
	return dst, size, true
}

func parseOverflow(c *handler.Context, arg []byte) (overflow, bool) {
	for policy, name := range [...]string{wrap: "wrap", saturate: "sat", fail: "fail"} {
		if command.Is(arg, name) {
			return overflow(policy), true
		}
	}
	c.Error("ERR Invalid OVERFLOW type specified")
	return wrap, false
}

// parseField reads a type such as i8 or u4, and an offset in bits or, after a
// "#", in fields of that type.
func parseField(c *handler.Context, typ, offset []byte) (f field, ok bool) {
	var width int64
	if len(typ) > 0 && (typ[0] == 'i' || typ[0] == 'u') {
		f.signed = typ[0] == 'i'
		width, _ = command.ParseInt(typ[1:])
	}
	if width < 1 || width > 64 || width == 64 && !f.signed {
		c.Error("ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.")
		return f, false
	}
	f.width = int(width)
	unit := 1
	if rest, scaled := bytes.CutPrefix(offset, []byte("#")); scaled {
		offset, unit = rest, f.width
	}
	f.offset, ok = parseOffset(c, offset, unit)
	return f, ok
}

// onlyGets reports whether well-formed steps leave the key as it is.
func onlyGets(args [][]byte) bool {
	for len(args) > 0 {
		switch {
		case len(args) >= 3 && command.Is(args[0], "get"):
			args = args[3:]
		case len(args) >= 2 && command.Is(args[0], "overflow"):
			args = args[2:]
		default:
			return false
		}
	}
	return true
}
