package resp

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/resp/internal/netio"
)

// With these, a command is slow only if the test passes an hour.
var slowMeansHalfAnHour = []string{"slowlog-log-slower-than 1800000000", "latency-monitor-threshold 1800000"}

func passAnHour(s *Server) { s.started = s.started.Add(-time.Hour) }

func (c *client) commandStats(name string) string {
	c.t.Helper()
	_, rest, _ := strings.Cut(c.do("info commandstats"), "\ncmdstat_"+name+":")
	stats, _, _ := strings.Cut(rest, "\r")
	return stats
}

func wantPart(t *testing.T, got, part string) {
	t.Helper()
	if !strings.Contains(got, part) {
		t.Fatalf("%.1000q lacks %q", got, part)
	}
}

func TestWriteIsTimedUntilItsReply(t *testing.T) {
	s := serve(t, netio.NewNative, slowMeansHalfAnHour...)
	c := dial(t, s)
	_, h := holdStream(s, c)
	c.send("incr slow")
	awaitLocked(t, s, "the write is held", func() bool { return h.held })
	s.locked(func() {
		passAnHour(s)
		h.answer(nil)
	})
	c.expect("+OK")
	wantPart(t, c.do("slowlog get"), "*2 incr slow "+c.LocalAddr().String())
	wantPart(t, c.commandStats("incr"), "calls=1,usec=36")
	wantPart(t, c.do("latency histogram incr"), "histogram_usec *2 :")
	wantPart(t, c.do("latency doctor"), "fast-command: spikes 1, mean 36")
	c.script(`
		latency latest -> *1 *4 fast-command :...
		latency history fast-command -> *1 *2 :...
		latency graph fast-command -> fast-command - high 36...
		latency reset command -> :0
		latency reset fast-command -> :1
		latency latest -> *0`)
}

// All of them wait for one commit, since the lock is held meanwhile.
func TestThoseBehindASlowCommandStayOutOfTheSlowLog(t *testing.T) {
	s := serve(t, netio.NewNative, slowMeansHalfAnHour...)
	c := dial(t, s)
	side := connOf(s, c)
	s.locked(func() {
		side.vouched = true
		side.Received([]byte("set first 1\r\nset second 2\r\nping\r\n"))
		passAnHour(s)
	})
	c.expect("+OK", "+OK", "+PONG")
	c.script("slowlog len -> :1")
	wantPart(t, c.do("slowlog get"), "set first 1")
}

func TestBlockingIsNotSlow(t *testing.T) {
	s := serve(t, netio.NewNative, slowMeansHalfAnHour...)
	admin := dial(t, s)
	for command, want := range map[string]string{"blpop q 0": "*-1", "wait 9 0": ":0"} {
		c := dial(t, s)
		side := connOf(s, c)
		c.send(command)
		awaitLocked(t, s, "the client blocks", side.isBlocked)
		s.locked(func() { passAnHour(s) })
		admin.script(fmt.Sprintf("client unblock %d -> :1", side.id))
		c.expect(want)
	}
	admin.script("slowlog len -> :0\nlatency latest -> *0")
}

func TestSlowSyncIsASpike(t *testing.T) {
	s := serve(t, netio.NewNative, slowMeansHalfAnHour...)
	s.syncs.add(time.Hour)
	wantPart(t, dial(t, s).do("latency history aof-fsync-always"), " :3600000")
}

// Replies that come from the stream, a follow-up, a waiter or another goroutine,
// and pushes between them, must each find their own command.
func TestEveryKindOfReplyFindsItsCommand(t *testing.T) {
	t.Parallel()
	_, backup, _ := byRole(t, threeNodes(t, "slowlog-log-slower-than 0", "slowlog-max-len 16384"))
	c := dial3(t, backup)
	side, session := connOf(backup, c), c.do("session open")[1:]
	c.script("client tracking on -> +OK\nconfig resetstat -> +OK\nslowlog reset -> +OK")
	const rounds = 20
	pipeline := []string{"client reply off"}
	for i := range rounds {
		pipeline = append(pipeline, "set k v", "get k", "incr k", fmt.Sprintf("once %s %d 0 lpush k v", session, i+1),
			"lease release k 1", "rpush q x", "blpop q 0", "blpop k 0", "watch k", "multi", "ping", "hget k f", "exec",
			"config get max-cache-lease", "copse status", "wait 0 0", "nosuch")
	}
	c.send(append(pipeline, "client tracking off", "client reply on")...)
	for got := c.read(); got != "+OK"; got = c.read() {
		wantPart(t, got, ">2 invalidate")
	}
	for name, want := range map[string][2]int{
		"set": {1, 0}, "get": {1, 0}, "incr": {1, 1}, "lpush": {1, 1}, "lease|release": {1, 0}, "blpop": {2, 1},
		"watch": {1, 0}, "ping": {1, 0}, "hget": {1, 1}, "exec": {1, 0}, "copse|status": {1, 0}, "wait": {1, 0},
	} {
		stats := c.commandStats(name) + "."
		wantPart(t, stats, fmt.Sprintf("calls=%d,", rounds*want[0]))
		wantPart(t, stats, fmt.Sprintf("failed_calls=%d.", rounds*want[1]))
	}
	if got := strings.Count(c.do("slowlog get -1"), "*2 incr k "); got != rounds {
		t.Errorf("SLOWLOG has %d of %d INCRs", got, rounds)
	}
	backup.locked(func() {
		if l := side.ledger; len(l.entries)+len(l.args) > 0 {
			t.Errorf("an idle connection's ledger is %+v", l)
		}
	})
}

func TestLedgerThatNeverEmptiesStaysSmall(t *testing.T) {
	s := serve(t, netio.NewNative, "slowlog-log-slower-than 0")
	s.locked(func() {
		c := s.newConn("", "")
		c.io, c.stream = mute{}, instant{sink: c}
		const behind = 10
		for i := range 1000 {
			c.begin(s.router.table.Lookup([]byte("get")))
			if i >= behind {
				c.answer([]byte("+OK\r\n"))
			}
			c.end([][]byte{[]byte("get"), fmt.Append(nil, i)})
			if log := s.slowLog.entries; i >= behind && log[len(log)-1].words[1] != fmt.Sprint(i-behind) {
				t.Errorf("reply %d was paired with %q", i-behind, log[len(log)-1].words)
			}
		}
		if l := c.ledger; len(l.entries) > 3*behind || len(l.args) > 3*behind*32 {
			t.Errorf("the ledger has %d entries and %d bytes", len(l.entries), len(l.args))
		}
	})
}

// The client counts on the replies that it has asked for, refused or not.
func TestClientReplyHoldsBehindARefusal(t *testing.T) {
	s := serve(t, netio.NewNative)
	c := dial(t, s)
	_, h := holdStream(s, c)
	c.send("incr a", "client reply off", "incr b", "client reply on", "incr c")
	awaitLocked(t, s, "the pipeline is held", func() bool { return h.held })
	s.locked(func() { h.answer(cluster.ErrUnavailable) })
	c.expect("-CLUSTERDOWN ...", "+OK", "-CLUSTERDOWN ...")
}

func TestMadeUpErrorCodesAreBounded(t *testing.T) {
	var n counters
	for _, text := range []string{"-\r\n", "-a:b c\r\n", "-\xff\r\n", "-" + strings.Repeat("X", 33) + " y\r\n"} {
		n.countError([]byte(text))
	}
	for i := range 1000 {
		n.countError(fmt.Appendf(nil, "-E%d\r\n", i))
	}
	if n.errors != 1004 || len(n.byError) != maxErrorCodes || *n.byError["ERR"] != 4 || *n.byError["E0"] != 1 {
		t.Fatalf("%d errors under %d codes", n.errors, len(n.byError))
	}
}

func TestRatesArePerSecond(t *testing.T) {
	n := counters{commands: 100, bytesIn: 4096}
	n.sampleRates(2 * time.Second)
	n.commands += 30
	n.sampleRates(2*time.Second + time.Millisecond)
	if n.rates.commands.perSecond != 50 || n.rates.bytesIn.perSecond != 2048 {
		t.Fatalf("%+v", n.rates)
	}
	if n.sampleRates(3 * time.Second); n.rates.commands.perSecond != 30 || n.rates.bytesIn.perSecond != 0 {
		t.Fatalf("%+v", n.rates)
	}
}
