package resp

import (
	"strings"
	"testing"
)

// openSession returns a function that puts a new session's id in place of each ID.
func openSession(c *client) func(string) string {
	c.t.Helper()
	return strings.NewReplacer("ID", c.do("session open")[1:]).Replace
}

func TestOnce(t *testing.T) {
	s := serve(t, newPortable)
	a, b := dial(t, s), dial(t, s)
	in := openSession(a)
	a.script(in(`
		once ID 1 0 incr n -> :1
		once ID 3 0 incr n -> :2`))
	b.script(in(`
		once ID 1 0 incr n -> :1
		once ID 2 0 incr n -> :3
		once ID 3 2 incr n -> :2
		once ID 1 0 incr n -> -FORGOTTEN ...
		once ID 4 4 incr n -> -FORGOTTEN ...
		once ID 1 0 get n -> 3
		once ID 0 0 incr n -> -ERR sequence numbers start at 1
		once ID x 0 incr n -> -ERR value is not an integer or out of range
		once ID 5 -1 incr n -> -ERR value is not an integer or out of range
		once ID 5 0 -> -ERR wrong number of arguments for 'once' command
		once ID 5 0 incr -> -ERR wrong number of arguments for 'incr' command
		once ID 5 0 nope -> -ERR unknown command 'nope'...
		once ID 5 0 select 1 -> -ERR ONCE cannot wrap 'select'
		once ID 5 0 session open -> -ERR ONCE cannot wrap 'session open'
		once ID 5 0 once ID 6 0 incr n -> -ERR ONCE cannot wrap 'once'
		command getkeys once ID 5 0 mset a 1 b 2 -> *2 a b
		session close ID -> +OK
		session close ID -> -NOSESSION ...
		once ID 5 0 incr n -> -NOSESSION ...
		once 0 1 0 incr n -> -NOSESSION ...
		get n -> 3`))
}
