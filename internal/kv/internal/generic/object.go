package generic

import (
	"math"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// objectRow returns OBJECT with its subcommands.
func objectRow() handler.Row {
	keyed := func(name, summary string, describe func(c *handler.Context, key []byte, v keyspace.Value)) handler.Row {
		return handler.Row{
			Spec: command.Spec{Name: name, Arity: 3, Flags: command.ReadOnly, Since: "2.2.3", Summary: summary,
				Keys: command.KeyRange{First: 2, Last: 2, Step: 1}, Access: []command.Access{command.RO}},
			Run: func(c *handler.Context, args [][]byte) {
				if v := c.Examine(args[2]); v.Exists() {
					describe(c, args[2], v)
				} else {
					c.Null()
				}
			},
		}
	}
	return handler.Row{
		Spec: command.Spec{Name: "object", Arity: -2, Since: "2.2.3", Summary: "Tells how a value is stored."},
		Sub: []handler.Row{
			keyed("encoding", "Names the form that a value is in.", objectEncoding),
			keyed("freq", "Gives this node's logarithmic count of a key's uses.", objectFreq),
			keyed("idletime", "Gives the seconds since this node saw a key used.", objectIdleTime),
			keyed("refcount", "Gives the number of references that Redis would hold to a value.", objectRefCount),
			{Run: handler.Help, Spec: command.Spec{Name: "help", Arity: 2, Flags: command.Loading | command.Stale,
				Since: "6.2.0", Summary: "Lists the subcommands."}},
		},
	}
}

func objectEncoding(c *handler.Context, _ []byte, v keyspace.Value) { c.BulkString(c.Encoding(v)) }

// afterSwitch ends both errors, which clients match as Redis words them.
const afterSwitch = " Please note that when switching between policies at runtime LRU and LFU data will take some time to adjust."

func objectFreq(c *handler.Context, key []byte, _ keyspace.Value) {
	if c.Policy.Order == keyspace.LeastFrequent {
		c.Int(int64(c.Frequency(key)))
	} else {
		c.Error("ERR An LFU maxmemory policy is not selected, access frequency not tracked." + afterSwitch)
	}
}

func objectIdleTime(c *handler.Context, key []byte, _ keyspace.Value) {
	if c.Policy.Order != keyspace.LeastFrequent {
		c.Int(c.Idle(key))
	} else {
		c.Error("ERR An LFU maxmemory policy is selected, idle time not tracked." + afterSwitch)
	}
}

func objectRefCount(c *handler.Context, _ []byte, v keyspace.Value) {
	// Redis shares the small integers among all keys, and does not count them.
	const shared = 10000
	if n, ok := command.ParseInt(v.Bytes); v.Type == keyspace.String && ok && n >= 0 && n < shared {
		c.Int(math.MaxInt32)
	} else {
		c.Int(1)
	}
}
