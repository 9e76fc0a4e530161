// Package dump converts values to and from Redis's serialized form, and holds
// DUMP and RESTORE.
package dump

import (
	"errors"
	"math"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/internal/rdb"
)

// Module returns the commands.
func Module() handler.Module {
	return handler.Module{Group: "generic", Categories: command.CatKeyspace, Rows: []handler.Row{
		{Run: dump, Spec: command.Spec{Name: "dump", Arity: 2, Flags: command.ReadOnly,
			Keys: command.OneKey(), Access: []command.Access{command.RO | command.Returns},
			Since: "2.6.0", Summary: "Gives a value in the form that RESTORE takes, here or on Redis."}},
		{Run: restore, Spec: command.Spec{Name: "restore", Arity: -4, Flags: command.Write | command.DenyOOM,
			Keys: command.OneKey(), Access: []command.Access{command.OW | command.Updates}, Categories: command.CatDangerous,
			Since: "2.6.0", Summary: "Makes a key from what DUMP gave."}},
	}}
}

func dump(c *handler.Context, args [][]byte) {
	v := c.Get(args[1])
	if !v.Exists() {
		c.Null()
		return
	}
	c.Scratch = rdb.AppendPayload(c.Scratch[:0], Encode(v))
	c.Bulk(c.Scratch)
}

type restoreOptions struct {
	replace, absolute bool
	idle, frequency   int64 // -1 if not given
}

func parseRestore(args [][]byte) (o restoreOptions, problem string) {
	o.idle, o.frequency = -1, -1
	for i := 0; i < len(args); i++ {
		switch option, more := args[i], i+1 < len(args); {
		case command.Is(option, "replace"):
			o.replace = true
		case command.Is(option, "absttl"):
			o.absolute = true
		case command.Is(option, "idletime") && more && o.frequency < 0:
			i++
			o.idle, problem = parseUpTo(args[i], math.MaxInt64, "ERR Invalid IDLETIME value, must be >= 0")
		case command.Is(option, "freq") && more && o.idle < 0:
			i++
			o.frequency, problem = parseUpTo(args[i], math.MaxUint8, "ERR Invalid FREQ value, must be >= 0 and <= 255")
		default:
			problem = command.ErrSyntax
		}
		if problem != "" {
			break
		}
	}
	return o, problem
}

func parseUpTo(arg []byte, limit int64, outOfRange string) (n int64, problem string) {
	n, ok := command.ParseInt(arg)
	switch {
	case !ok:
		return 0, command.ErrNotInteger
	case n < 0 || n > limit:
		return 0, outOfRange
	}
	return n, ""
}

func restore(c *handler.Context, args [][]byte) {
	key := args[1]
	o, problem := parseRestore(args[4:])
	if problem == "" && !o.replace && c.Peek(key).Exists() {
		problem = "BUSYKEY Target key name already exists."
	}
	var deadline int64
	if problem == "" {
		deadline, problem = parseUpTo(args[2], math.MaxInt64, "ERR Invalid TTL value, must be >= 0")
	}
	if problem != "" {
		c.Error(problem)
		return
	}
	value, err := decode(args[3])
	switch {
	case errors.Is(err, rdb.ErrFooter):
		c.Error("ERR DUMP payload version or checksum are wrong")
		return
	case err != nil:
		c.Error("ERR Bad data format")
		return
	}
	if deadline != keyspace.NoDeadline && !o.absolute {
		deadline = c.Now + min(deadline, math.MaxInt64-c.Now)
	}
	if deadline == keyspace.NoDeadline || deadline > c.Now {
		value.store(c, key, deadline)
		if o.idle >= 0 {
			c.SetIdle(key, o.idle)
		} else if o.frequency >= 0 {
			c.SetFrequency(key, uint8(o.frequency))
		}
	} else if c.Delete(key) {
		c.Notify(keyspace.GenericEvent, "del", key)
	}
	c.OK()
}
