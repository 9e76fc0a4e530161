package str

import (
	"bytes"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// condition is when a write goes ahead.
type condition uint8

const (
	always condition = iota
	ifAbsent
	ifPresent
	ifEqual
	ifNotEqual
)

func (when condition) compares() bool { return when == ifEqual || when == ifNotEqual }

func (when condition) holds(v keyspace.Value, operand []byte) bool {
	switch when {
	case ifAbsent:
		return !v.Exists()
	case ifPresent:
		return v.Exists()
	case ifEqual:
		return v.Exists() && bytes.Equal(v.Bytes, operand)
	case ifNotEqual:
		return !v.Exists() || !bytes.Equal(v.Bytes, operand)
	}
	return true
}

func parseCondition(arg []byte) condition {
	switch {
	case command.Is(arg, "nx"):
		return ifAbsent
	case command.Is(arg, "xx"):
		return ifPresent
	case command.Is(arg, "ifeq"):
		return ifEqual
	case command.Is(arg, "ifne"):
		return ifNotEqual
	}
	return always
}

func parseUnit(arg []byte) (unit handler.TimeUnit, ok bool) {
	switch {
	case command.Is(arg, "ex"):
		return handler.TimeUnit{Millis: 1000}, true
	case command.Is(arg, "px"):
		return handler.TimeUnit{Millis: 1}, true
	case command.Is(arg, "exat"):
		return handler.TimeUnit{Millis: 1000, Absolute: true}, true
	case command.Is(arg, "pxat"):
		return handler.TimeUnit{Millis: 1, Absolute: true}, true
	}
	return unit, false
}

// options are those of SET and GETEX.
type options struct {
	when    condition
	operand []byte
	get     bool

	untimed bool // KEEPTTL of SET, PERSIST of GETEX
	timed   bool
	unit    handler.TimeUnit
	amount  []byte
}

// parseOptions allows an option to be repeated, but not its rivals.
func parseOptions(args [][]byte, forSet bool) (o options, ok bool) {
	untimed := "persist"
	if forSet {
		untimed = "keepttl"
	}
	for i := 0; i < len(args); i++ {
		arg, more := args[i], i+1 < len(args)
		if unit, ok := parseUnit(arg); ok && more && !o.untimed && (!o.timed || unit == o.unit) {
			i++
			o.timed, o.unit, o.amount = true, unit, args[i]
			continue
		}
		switch when := parseCondition(arg); {
		case command.Is(arg, untimed) && !o.timed:
			o.untimed = true
		case !forSet:
			return o, false
		case command.Is(arg, "get"):
			o.get = true
		case when == always || o.when != always && o.when != when || when.compares() && !more:
			return o, false
		case when.compares():
			i++
			o.when, o.operand = when, args[i]
		default:
			o.when = when
		}
	}
	return o, true
}

// deadline works out the time given to the command of that name. If ok is
// false it has replied with the error.
func (o *options) deadline(c *handler.Context, name []byte) (deadline int64, ok bool) {
	if o.untimed {
		return keyspace.KeepDeadline, true
	}
	if !o.timed {
		return keyspace.NoDeadline, true
	}
	amount, ok := c.ParseInt(o.amount)
	if !ok {
		return 0, false
	}
	if deadline, ok = c.ToDeadline(amount, o.unit); !ok || amount <= 0 || deadline <= 0 {
		c.InvalidExpire(name)
		return 0, false
	}
	return deadline, true
}

// setAccess narrows SET's access to a blind write when nothing reveals the old value.
func setAccess(args [][]byte) command.Access {
	if o, _ := parseOptions(args[3:], true); o.get || o.when.compares() {
		return command.RW | command.Returns | command.Updates
	}
	return command.OW | command.Updates
}
