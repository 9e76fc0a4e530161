package resp

import "testing"

func TestOwnWriteInvalidatesWhatTheSameEntryRead(t *testing.T) {
	c := dial(t, serve(t, newPortable))
	c.do("hello 3")
	c.script("client tracking on -> +OK\nmset a old b old -> +OK")
	c.send("multi", "get a", "set a new", "exec", "ping")
	c.expect("+OK", "+QUEUED", "+QUEUED", "*2 old +OK")
	c.expectBoth(">2 invalidate *1 a", "+PONG")
	c.send(`eval "local old = redis.call('get', 'b') redis.call('set', 'b', 'new') return old" 1 b`)
	c.expect("old")
	c.send("ping")
	c.expectBoth(">2 invalidate *1 b", "+PONG")
}

// expectBoth reads a push and a reply, in either order.
func (c *client) expectBoth(push, reply string) {
	c.t.Helper()
	if got := c.read(); got == push {
		c.expect(reply)
	} else if got == reply {
		c.send("ping")
		c.expect(push, "+PONG")
	} else {
		c.t.Fatalf("got %q, want %q or %q", got, push, reply)
	}
}

func TestBlockingPopUnderAUsedNumberGetsTheStoredReply(t *testing.T) {
	c := dial(t, serve(t, newPortable))
	once := "once " + c.openSession() + " 1 0 "
	c.script("rpush q a -> :1\n" + once + "set k v -> +OK\n" + once + "blpop q 0 -> +OK\nllen q -> :1")
}

func TestScriptsRunTheFrontEndsCommands(t *testing.T) {
	c := dial(t, serve(t, newPortable))
	for _, call := range []string{"'ping'", "'info', 'everything'", "'command'", "'command', 'getkeys', 'get', 'k'",
		"'command', 'help'", "'cluster', 'info'", "'cluster', 'help'", "'pubsub', 'channels'", "'pubsub', 'help'"} {
		c.script(`eval "redis.pcall(` + call + `) return 1" 0 -> :1`)
	}
}
