package generic

import (
	"strings"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// condition is the options of the EXPIRE family.
type condition struct{ nx, xx, gt, lt bool }

func parseCondition(args [][]byte) (when condition, problem string) {
	for _, arg := range args {
		switch {
		case command.Is(arg, "nx"):
			when.nx = true
		case command.Is(arg, "xx"):
			when.xx = true
		case command.Is(arg, "gt"):
			when.gt = true
		case command.Is(arg, "lt"):
			when.lt = true
		default:
			option, _, _ := strings.Cut(string(arg), "\x00")
			return when, "ERR Unsupported option " + strings.TrimRight(option, "\r\n")
		}
	}
	switch {
	case when.nx && (when.xx || when.gt || when.lt):
		problem = "ERR NX and XX, GT or LT options at the same time are not compatible"
	case when.gt && when.lt:
		problem = "ERR GT and LT options at the same time are not compatible"
	}
	return when, problem
}

// allows takes a key without a deadline to live for ever.
func (when condition) allows(old, deadline int64) bool {
	if old == keyspace.NoDeadline {
		return !when.xx && !when.gt
	}
	return !when.nx && (!when.gt || deadline > old) && (!when.lt || deadline < old)
}

func expire(unit handler.TimeUnit) handler.Func {
	return func(c *handler.Context, args [][]byte) {
		key := args[1]
		when, problem := parseCondition(args[3:])
		if problem != "" {
			c.Error(problem)
			return
		}
		amount, ok := c.ParseInt(args[2])
		if !ok {
			return
		}
		switch deadline, ok := c.ToDeadline(amount, unit); {
		case !ok:
			c.InvalidExpire(args[0])
		case !c.Peek(key).Exists() || !when.allows(c.Deadline(key), deadline):
			c.Int(0)
		default:
			c.ExpireAt(key, deadline)
			c.Int(1)
		}
	}
}

func ttl(unit handler.TimeUnit) handler.Func {
	return func(c *handler.Context, args [][]byte) {
		if !c.Glance(args[1]).Exists() {
			c.Int(-2)
			return
		}
		left := c.Deadline(args[1])
		if left == keyspace.NoDeadline {
			c.Int(-1)
			return
		}
		if !unit.Absolute {
			left = max(0, left-c.Now)
		}
		c.Int(int64((uint64(left) + uint64(unit.Millis/2)) / uint64(unit.Millis)))
	}
}

func persist(c *handler.Context, args [][]byte) { c.Flag(c.Persist(args[1])) }
