package handler

import (
	"math"
	"strconv"
	"strings"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/glob"
	"github.com/copsedb/copse/internal/kv/internal/cursor"
)

// ParseInt reads an integer. If ok is false it has replied with the error.
func (c *Context) ParseInt(arg []byte) (n int64, ok bool) {
	if n, ok = command.ParseInt(arg); !ok {
		c.Error(command.ErrNotInteger)
	}
	return n, ok
}

// TimeUnit says how a command gives a deadline.
type TimeUnit struct {
	Millis   int64 // in one unit
	Absolute bool  // counted from the Unix epoch, not from now
}

// ToDeadline turns an amount of time into Unix milliseconds, unless that overflows.
func (c *Context) ToDeadline(amount int64, unit TimeUnit) (deadline int64, ok bool) {
	if amount > math.MaxInt64/unit.Millis || amount < math.MinInt64/unit.Millis {
		return 0, false
	}
	if unit.Absolute {
		return amount * unit.Millis, true
	}
	deadline = amount*unit.Millis + c.Now
	return deadline, (deadline >= c.Now) == (amount >= 0)
}

// InvalidExpire replies that the command of this name was given a bad time.
func (c *Context) InvalidExpire(name []byte) {
	c.Error("ERR invalid expire time in '" + strings.ToLower(string(name)) + "' command")
}

// ParseCursor reads the cursor of a command of the SCAN family, as C's strtoul
// does. If ok is false it has replied with the error.
func (c *Context) ParseCursor(arg []byte) (cursor uint64, ok bool) {
	negative := len(arg) > 1 && arg[0] == '-'
	if negative || len(arg) > 1 && arg[0] == '+' {
		arg = arg[1:]
	}
	cursor, err := strconv.ParseUint(string(arg), 10, 64)
	if err != nil && len(arg) > 0 {
		c.Error("ERR invalid cursor")
		return 0, false
	}
	if negative {
		cursor = -cursor
	}
	return cursor, true
}

// Page returns the page of about count elements that starts at a cursor.
func (c *Context) Page(start uint64, count int) cursor.Page {
	return cursor.NewPage(start, count, c.Format)
}

// ScanOptions are the options of a command of the SCAN family.
type ScanOptions struct {
	Count    int
	Pattern  []byte
	TypeName []byte
	HasMatch bool
	HasType  bool
}

// Matches reports whether a key or an element passes the MATCH option.
func (o *ScanOptions) Matches(b []byte) bool { return !o.HasMatch || glob.Match(o.Pattern, b) }

// ParseScanOptions reads what follows a cursor; only SCAN itself allows TYPE.
// If ok is false it has replied with the error.
func (c *Context) ParseScanOptions(args [][]byte, allowType bool) (o ScanOptions, ok bool) {
	o.Count = 10
	for ; len(args) >= 2; args = args[2:] {
		switch {
		case command.Is(args[0], "count"):
			n, ok := c.ParseInt(args[1])
			if !ok {
				return o, false
			}
			if n < 1 {
				c.Error(command.ErrSyntax)
				return o, false
			}
			o.Count = int(n)
		case command.Is(args[0], "match"):
			o.Pattern, o.HasMatch = args[1], true
		case command.Is(args[0], "type") && allowType:
			o.TypeName, o.HasType = args[1], true
		default:
			c.Error(command.ErrSyntax)
			return o, false
		}
	}
	if len(args) > 0 {
		c.Error(command.ErrSyntax)
	}
	return o, len(args) == 0
}
