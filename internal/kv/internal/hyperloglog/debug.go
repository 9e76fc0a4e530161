package hyperloglog

import (
	"bytes"
	"fmt"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

func pfDebug(c *handler.Context, args [][]byte) {
	action, key := args[1], args[2]
	switch s, ok := asSketch(c, c.Peek(key)); {
	case !ok:
	case s == nil:
		c.Error("ERR The specified key does not exist")
	case command.Is(action, "encoding"):
		c.Simple([...]string{dense: "dense", sparse: "sparse"}[s[encodingAt]])
	case command.Is(action, "decode"):
		describeRuns(c, s)
	case command.Is(action, "todense"):
		wasSparse := !s.isDense()
		if _, ok := storeDense(c, key, s); ok {
			c.Flag(wasSparse)
		}
	case command.Is(action, "getreg"):
		if s, ok := storeDense(c, key, s); ok {
			c.Array(registers)
			for index := range registers {
				c.Int(int64(s.denseGet(index)))
			}
		}
	default:
		c.Error(fmt.Sprintf("ERR Unknown PFDEBUG subcommand '%.128s'", action))
	}
}

// storeDense makes the sketch at a key dense. If ok is false it has replied.
func storeDense(c *handler.Context, key []byte, s sketch) (out sketch, ok bool) {
	if out, ok = s.toDense(); !ok {
		c.Error(errCorrupt)
	} else if !s.isDense() {
		c.Set(key, keyspace.String, out, keyspace.KeepDeadline)
	}
	return out, ok
}

func describeRuns(c *handler.Context, s sketch) {
	if s.isDense() {
		c.Error("ERR HLL encoding is not sparse")
		return
	}
	var text []byte
	at := headerSize
	for r, size := s.runAt(at); size > 0; r, size = s.runAt(at) {
		switch at += size; {
		case r.rank > 0:
			text = fmt.Appendf(text, "v:%d,%d ", r.rank, r.length)
		case size == 1:
			text = fmt.Appendf(text, "z:%d ", r.length)
		default:
			text = fmt.Appendf(text, "Z:%d ", r.length)
		}
	}
	c.Bulk(bytes.TrimSpace(text))
}
