package luaredis

import (
	"bytes"
	"math"
	"strconv"

	"github.com/copsedb/copse/internal/lua"
)

const errBadReply Error = "ERR a command called from a script gave a malformed reply"

// replyReader turns the reply of a command into a Lua value.
type replyReader struct {
	*sandbox
	rest []byte
}

func (r *replyReader) check(ok bool) {
	if !ok {
		r.Abort(errBadReply)
	}
}

func (r *replyReader) integer(line []byte) int {
	n, err := strconv.Atoi(string(line))
	r.check(err == nil)
	return n
}

func (r *replyReader) payload(n int) []byte {
	r.check(n >= 0 && n <= len(r.rest)-2)
	data := r.rest[:n]
	r.rest = r.rest[n+2:]
	return data
}

// push pushes the next value.
func (r *replyReader) push() {
	r.Work(4)
	end := bytes.IndexByte(r.rest, '\n')
	r.check(end >= 2)
	kind, line := r.rest[0], r.rest[1:end-1]
	r.rest = r.rest[end+1:]
	switch kind {
	case '*', '>', '%', '~', '|':
		r.aggregate(kind, r.integer(line))
	default:
		r.Push(r.scalar(kind, line))
	}
}

func (r *replyReader) scalar(kind byte, line []byte) lua.Value {
	switch kind {
	case ':':
		return lua.Int(r.integer(line))
	case '$':
		if n := r.integer(line); n >= 0 {
			return r.NewBytes(r.payload(n))
		}
		return lua.Bool(false)
	case '+':
		return r.wrap("ok", r.NewBytes(line))
	case '-':
		v := r.errorTable(string(line))
		v.Table().SetField("ignore_error_stats_update", lua.Bool(true))
		return v
	case '#':
		return lua.Bool(string(line) == "t")
	case ',':
		f, ok := r.ToNumber(r.NewBytes(line))
		r.check(ok)
		return r.wrap("double", lua.Number(f))
	case '(':
		return r.wrap("big_number", r.NewBytes(line))
	case '=':
		data := r.payload(r.integer(line))
		r.check(len(data) >= 4)
		v := r.wrap("string", r.NewBytes(data[4:]))
		v.Table().SetField("format", r.NewBytes(data[:3]))
		return r.wrap("verbatim_string", v)
	}
	r.check(kind == '_')
	return lua.Value{}
}

func (r *replyReader) aggregate(kind byte, n int) {
	if n < 0 {
		r.Push(lua.Bool(false))
		return
	}
	r.check(n <= min(len(r.rest), math.MaxInt32))
	// A RESP3 list may hold nils, and then its border depends on how it grew.
	presized := 0
	if kind == '*' && !r.resp3 {
		presized = n
	}
	t := r.NewTable(presized, 0)
	r.Push(t.Value())
	for i := range n {
		switch r.push(); kind {
		case '*', '>':
			t.SetAt(i+1, r.Pop())
		case '~':
			t.Set(r.Pop(), lua.Bool(true))
		default:
			r.push()
			v := r.Pop()
			t.Set(r.Pop(), v)
		}
	}
	switch kind {
	case '%':
		r.Push(r.wrap("map", r.Pop()))
	case '~':
		r.Push(r.wrap("set", r.Pop()))
	case '|': // attributes are dropped
		r.Pop()
		r.push()
	}
}
