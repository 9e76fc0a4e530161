package generic

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
)

// MemoryModule returns MEMORY. The subcommands about the process are the front
// end's, and get here only from a script.
func MemoryModule() handler.Module {
	sub := func(name string, arity int, run handler.Func, flags command.Flags, summary string) handler.Row {
		return handler.Row{Run: run, Spec: command.Spec{Name: name, Arity: arity, Flags: flags, Since: "4.0.0", Summary: summary}}
	}
	elsewhere := func(c *handler.Context, _ [][]byte) { c.Error("ERR This Redis command is not allowed from script") }
	usage := sub("usage", -3, memoryUsage, command.ReadOnly, "Counts the bytes of a key and its value: key [SAMPLES count].")
	usage.Keys, usage.Access = command.KeyRange{First: 2, Last: 2, Step: 1}, []command.Access{command.RO}
	return handler.Module{Group: "server", Rows: []handler.Row{{
		Spec: command.Spec{Name: "memory", Arity: -2, Since: "4.0.0", Summary: "Tells where memory goes."},
		Sub: []handler.Row{
			sub("doctor", 2, elsewhere, 0, "Says in words what is amiss with this node's memory."),
			sub("malloc-stats", 2, elsewhere, 0, "Lists the figures of the Go runtime's allocator."),
			sub("purge", 2, elsewhere, 0, "Gives this node's free memory back to the system."),
			sub("stats", 2, elsewhere, 0, "Breaks this node's memory down."),
			usage,
			sub("help", 2, handler.Help, command.Loading|command.Stale, "Lists the subcommands."),
		},
	}}}
}

// memoryUsage checks SAMPLES and has no use for it: every value keeps count of its size.
func memoryUsage(c *handler.Context, args [][]byte) {
	for options := args[3:]; len(options) > 0; options = options[2:] {
		if len(options) < 2 || !command.Is(options[0], "samples") {
			c.Error(command.ErrSyntax)
			return
		}
		if n, ok := command.ParseInt(options[1]); !ok {
			c.Error(command.ErrNotInteger)
			return
		} else if n < 0 {
			c.Error(command.ErrSyntax)
			return
		}
	}
	if c.Examine(args[2]).Exists() {
		c.Int(c.Footprint(args[2]))
	} else {
		c.Null()
	}
}

// Local reports whether a command's reply is one replica's own knowledge, given
// its name and its first argument. In a log entry only the primary may run it.
func Local(name, sub []byte) bool {
	return command.Is(name, "memory") && command.Is(sub, "usage") ||
		command.Is(name, "object") && (command.Is(sub, "freq") || command.Is(sub, "idletime"))
}
