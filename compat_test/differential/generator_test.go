package differential

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/copsedb/copse/internal/commandgen"
)

// A command is a request's arguments. Its name is in upper case.
type command []string

// A step is commands that only make sense together, such as a transaction.
type step []command

// index finds an option among the arguments, or returns -1.
func (c command) index(options ...string) int {
	return slices.IndexFunc(c, func(arg string) bool { return slices.Contains(options, strings.ToUpper(arg)) })
}

func (c command) has(options ...string) bool { return c.index(options...) > 0 }

// arg is the argument at i, or "" if there is none.
func (c command) arg(i int) string {
	if i < 0 || i >= len(c) {
		return ""
	}
	return c[i]
}

// hasNumber reports whether an argument is an integer between low and high.
func (c command) hasNumber(low, high int64) bool {
	return slices.ContainsFunc(c, func(arg string) bool {
		n, err := strconv.ParseInt(strings.TrimPrefix(arg, "#"), 10, 64)
		return err == nil && low <= n && n <= high
	})
}

// generator makes the steps of one round, which depend on its seed alone.
type generator struct{ *commandgen.Generator }

func (g *generator) step() step {
	if !g.OneIn(40) {
		return g.line(false)
	}
	var s step
	if g.OneIn(6) {
		key := g.Key()
		s = append(step{{"TYPE", key}, {"WATCH", key}}, g.line(false)...)
	}
	s = append(s, command{"MULTI"})
	for range g.IntN(5) {
		s = append(s, g.line(true)...)
	}
	if g.OneIn(10) {
		return append(s, command{"DISCARD"})
	}
	return append(s, command{"EXEC"})
}

// line expands a line of the grammar, and now and then spoils it.
func (g *generator) line(inTransaction bool) (s step) {
	for _, c := range g.Line() {
		if g.OneIn(8) && !slices.Contains(c, "counted") {
			c = g.Spoil(c)
		}
		switch {
		case !repeatable(c):
		case blocks(c) && !inTransaction:
			s = slices.Concat(s, step{{"MULTI"}}, surround(c), step{{"EXEC"}})
		default:
			s = append(s, surround(c)...)
		}
	}
	return s
}

func blocks(c command) bool {
	return c[0][0] == 'B' && !strings.HasPrefix(c[0], "BIT") || c.has("BLOCK")
}

// repeatable is false for a request whose outcome depends on timing or on an
// order that Redis leaves open, or that would have Redis use up the memory.
func repeatable(c command) bool {
	brief := func(at int) bool { return command{c.arg(at)}.hasNumber(1, 1e6) }
	switch c[0] {
	case "SET", "GETEX":
		return !c.has("EX", "PX") || !c.hasNumber(1, 1e6)
	case "SETEX", "PSETEX", "EXPIRE", "PEXPIRE":
		return !brief(2)
	case "XCLAIM", "XAUTOCLAIM":
		return !brief(4)
	case "XPENDING":
		return !c.has("IDLE") || !brief(4)
	case "SETBIT", "SETRANGE", "BITFIELD", "BITFIELD_RO": // and huge-arguments
		return (c[0] == "BITFIELD_RO" || !c.hasNumber(1e5, math.MaxUint32)) &&
			!slices.ContainsFunc(c, func(arg string) bool { return len(arg) > 8 && arg[0] == '#' })
	case "SRANDMEMBER", "HRANDFIELD", "ZRANDMEMBER": // sample-limit
		return !c.hasNumber(math.MinInt64+1, -1e4)
	case "PFCOUNT": // pfcount-reads: only a copy may get a cached count
		return len(c) != 2 || c[1] == "counted"
	case "SORT", "SORT_RO": // sort-order
		return !c.has("BY") || !c.has("ALPHA")
	case "ZRANK", "ZREVRANK": // version: 7.2 takes an option
		return len(c) < 4
	case "ZLEXCOUNT", "ZRANGEBYLEX", "ZREVRANGEBYLEX", "ZREMRANGEBYLEX", "ZRANGE":
		return c.arg(1) == "level" || c[0] == "ZRANGE" && !c.has("BYLEX") // where all scores are equal
	case "ZRANGESTORE":
		return c.arg(1) != "level" && (c.arg(2) == "level" || !c.has("BYLEX"))
	case "ZADD":
		for i := 2; i < len(c) && c[1] == "level"; i += 2 {
			if c[i] != "0" {
				return false
			}
		}
	case "GEORADIUS", "GEORADIUS_RO", "GEORADIUSBYMEMBER", "GEORADIUSBYMEMBER_RO", "GEOSEARCH":
		return c.arg(1) == "places" || !c.has("ASC", "DESC", "COUNT") // geo-distances: no two are equal there
	case "GEOSEARCHSTORE":
		return c.arg(1) != "places" && c.arg(2) == "places"
	}
	return true
}

// surround adds a read before a command, if its reply is judged by one, and
// commands after it that remove what chance or the clock left in the state.
func surround(c command) step {
	key := c.arg(1)
	switch c[0] {
	case "SET", "GETEX", "SETEX", "PSETEX", "EXPIRE", "PEXPIRE":
		if c[0] != "SET" || c.has("EX", "PX", "EXAT", "PXAT") {
			return step{c, {"PTTL", key}, {"PEXPIREAT", key, "9000000000000", "XX"}}
		}
	case "HGETALL", "HKEYS", "HVALS", "SMEMBERS":
		return step{{"OBJECT", "ENCODING", key}, c}
	case "SORT", "SORT_RO": // Redis's SORT fails on an errno left by an earlier command, which ZADD clears
		return step{{"ZADD", "absent", "XX", "1", "m"}, {"OBJECT", "ENCODING", key}, c}
	case "SRANDMEMBER":
		return step{{"SUNION", key}, c}
	case "SPOP":
		return step{{"SUNION", key}, c, {"SCARD", key}, {"DEL", key}}
	case "HRANDFIELD":
		return step{{"OBJECT", "ENCODING", key}, {"HGETALL", key}, c}
	case "ZRANDMEMBER":
		return step{{"ZRANGE", key, "0", "-1", "WITHSCORES"}, c}
	case "RANDOMKEY":
		return step{{"KEYS", "*"}, c}
	case "XADD":
		if c.has("*") {
			return step{c, {"XLEN", key}, {"DEL", key}}
		}
	case "XCLAIM", "XAUTOCLAIM": // streams-7.2: these create their consumer
		return step{{"XGROUP", "CREATECONSUMER", key, c.arg(2), c.arg(3)}, c}
	case "XREADGROUP":
		var s step
		group, keys := c.index("GROUP"), c[max(1, c.index("STREAMS")+1):]
		for _, key := range keys[:len(keys)/2] {
			s = append(s, command{"XGROUP", "CREATECONSUMER", key, c.arg(group + 1), c.arg(group + 2)})
		}
		return append(s, c)
	case "GEORADIUS", "GEORADIUSBYMEMBER", "GEOSEARCHSTORE":
		if at := c.index("STOREDIST"); at > 0 { // geo-distances
			if c[0] != "GEOSEARCHSTORE" {
				key = c.arg(at + 1)
			}
			return step{c, {"ZCARD", key}, {"DEL", key}}
		}
	}
	return step{c}
}
