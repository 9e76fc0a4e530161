package resp

import (
	"strings"
	"testing"
	"time"
)

// A backup takes the function for a read, since it has yet to apply the
// replacement ahead of it. The other backup is gone, so neither commits in time.
func TestReplacedFunctionIsNotCalledUnapplied(t *testing.T) {
	t.Parallel()
	servers := threeNodesHolding(t, 100*time.Millisecond)
	insist := func(s *Server, command string) (answer string) {
		c := dial(t, s)
		eventually(t, command+" is answered", func() bool {
			answer = c.do(command)
			return !strings.HasPrefix(answer, "-")
		})
		return answer
	}
	insist(servers[0], `function load replace "#!lua name=lib\nredis.register_function{function_name='bump', callback=function() return 0 end, flags={'no-writes'}}"`)
	for _, s := range servers {
		insist(s, "fcall bump 1 n")
	}
	c := dial(t, servers[1])
	crash(t, servers[2])
	c.send("function load replace "+bumpLibrary, "fcall bump 1 n")
	c.read()
	answer := c.read()
	insist(servers[1], "set fence 1")
	applied := insist(servers[1], "exists n") == ":1"
	if applied && answer != ":1" && answer != "-"+errUncertain {
		t.Fatalf("the function wrote, and its caller was told %q", answer)
	}
}
