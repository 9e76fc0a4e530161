package resp

import (
	"strings"
	"testing"
	"time"

	"github.com/copsedb/copse/cluster"
)

// refusedClient has just had a write refused. Its time is virtual.
type refusedClient struct{ *talker }

func withRefusedClient(t *testing.T, test func(*testing.T, refusedClient)) {
	inVirtualTime(t, func(t *testing.T, s *Server) {
		c := refusedClient{newTalker(t, s, 0, 0)}
		s.locked(func() { c.conn.Fail(cluster.ErrUnavailable) })
		test(t, c)
	})
}

func (c refusedClient) sendAfter(pause time.Duration, input string) {
	time.Sleep(pause)
	c.server.locked(func() { c.conn.Received([]byte(input)) })
}

// expectWrites waits for all the replies, and counts those that are not refusals.
func (c refusedClient) expectWrites(want int) {
	c.t.Helper()
	time.Sleep(2 * maxTicks * refusalTick)
	ran := 0
	c.server.locked(func() {
		for _, reply := range c.socket.replies {
			if reply.text != "-"+errClusterDown {
				ran++
			}
		}
	})
	if ran != want {
		c.t.Fatalf("%d writes ran, want %d", ran, want)
	}
}

func TestSilenceThatEndsARefusal(t *testing.T) {
	const write = "incr n\r\n"
	for _, test := range []struct {
		commands int
		silence  time.Duration
	}{{1, 30 * time.Millisecond}, {1000, 130 * time.Millisecond}, {10_000, 250 * time.Millisecond}} {
		withRefusedClient(t, func(_ *testing.T, c refusedClient) {
			c.sendAfter(refusalTick-1, strings.Repeat(write, test.commands))
			c.sendAfter(test.silence, write)
			c.expectWrites(0)
		})
		withRefusedClient(t, func(_ *testing.T, c refusedClient) {
			c.sendAfter(1, strings.Repeat(write, test.commands))
			c.sendAfter(test.silence+refusalTick, write)
			c.expectWrites(1)
		})
	}
}

func TestRefusalOutlastsAPauseInsideACommand(t *testing.T) {
	withRefusedClient(t, func(_ *testing.T, c refusedClient) {
		c.sendAfter(0, "inc")
		c.sendAfter(time.Minute, "r n\r\n")
		c.sendAfter(refusalTick, "incr n\r\n")
		c.expectWrites(0)
		c.sendAfter(0, "incr n\r\n")
		c.expectWrites(1)
	})
}

func TestClientThatIsNeverSilentIsServedAgain(t *testing.T) {
	withRefusedClient(t, func(_ *testing.T, c refusedClient) {
		time.Sleep(refusalTick / 2)
		c.sendAfter(0, "incr n\r\n")
		for range maxTicks + 4 {
			c.sendAfter(refusalTick, "incr n\r\n")
		}
		c.expectWrites(5)
	})
}
