package resp

import (
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/copsedb/copse/resp/internal/netio"
)

func TestPipelineKeepsItsOrder(t *testing.T) {
	eachDriver(t, func(t *testing.T, driver newDriver) {
		c := dial(t, serve(t, driver))
		var commands, replies []string
		for i := 1; i <= 5000; i++ {
			commands = append(commands, "incr n", fmt.Sprint("echo ", i), "get n", "nonesuch")
			replies = append(replies, fmt.Sprint(":", i), fmt.Sprint(i), fmt.Sprint(i), "-ERR unknown command...")
		}
		c.send(commands...)
		c.expect(replies...)
	})
}

// The replies outgrow maxBacklog, so this also stalls and restarts the connection.
func TestClientWritesEverythingBeforeReading(t *testing.T) {
	value := strings.Repeat("v", 64<<10)
	const count = 48 << 4 // 48 MB
	eachDriver(t, func(t *testing.T, driver newDriver) {
		s := serve(t, driver)
		c := dial(t, s)
		side := connOf(s, c)
		c.write(encode("set", "k", value))
		for range count {
			c.write(encode("echo", value) + "get k\r\nget k\r\n")
		}
		awaitLocked(t, s, "the connection stalls", func() bool { return side.stall == needReader })
		s.locked(func() {
			if unsent := side.io.Pending(); unsent > maxBacklog+2*len(value) {
				t.Errorf("%d bytes of output are queued", unsent)
			}
		})
		c.expect("+OK")
		for range count {
			c.expect(value, value, value)
		}
	})
}

// A bulk load must be slowed down, not cut off at the input limit.
func TestFastWriterIsHeldBack(t *testing.T) {
	eachDriver(t, func(t *testing.T, driver newDriver) {
		s := serve(t, driver, "client-query-buffer-limit 1mb")
		c := dial(t, s)
		side, held := holdStream(s, c)
		const count = 4 * turnQuota
		written := make(chan error)
		go func() {
			_, err := io.WriteString(c, "set k v\r\n"+strings.Repeat("echo 0123456789012345678901234\r\n", count))
			written <- err
		}()
		awaitLocked(t, s, "reading pauses", func() bool { return side.paused })
		s.locked(func() { held.answer(nil) })
		must(t, <-written)
		c.expect("+OK")
		for range count {
			c.expect("0123456789012345678901234")
		}
	})
}

func TestWaysToEnd(t *testing.T) {
	eachDriver(t, func(t *testing.T, driver newDriver) {
		s := serve(t, driver)

		c := dial(t, s)
		c.write("incr n\r\nincr n\r\nwait 5 0\r\nincr n")
		must(t, c.Conn.(*net.TCPConn).CloseWrite())
		c.expect(":1", ":2", ":0")
		c.expectEOF()

		c = dial(t, s)
		c.write("incr n\r\nquit\r\n" + strings.Repeat("incr n\r\n", 100_000))
		c.expect(":3", "+OK")
		c.expectEOF()

		c = dial(t, s)
		c.write("incr n\r\n*1\r\n$-2\r\nincr n\r\n")
		c.expect(":4", "-ERR Protocol error: invalid bulk length")
		c.expectEOF()

		for _, line := range []string{"POST / HTTP/1.1", "Host: localhost"} {
			c = dial(t, s)
			c.send(line, "incr n")
			c.expectEOF()
		}

		c = dial(t, s)
		c.script("get n -> 4")
		gone := dial(t, s)
		gone.send("incr n", "incr n")
		must(t, gone.Close())
		eventually(t, "the commands of a closed client run", func() bool { return c.do("get n") == "6" })
		eventually(t, "one client is left", func() bool { return c.info("connected_clients") == "1" })
	})
}

func TestBufferLimits(t *testing.T) {
	eachDriver(t, func(t *testing.T, driver newDriver) {
		s := serve(t, driver, "client-query-buffer-limit 1mb", "proto-max-bulk-len 4mb")
		admin := dial(t, s)
		counted := func(field, want string) {
			eventually(t, field+" is "+want, func() bool { return admin.info(field) == want })
		}

		c := dial(t, s)
		c.write("*2\r\n$4\r\necho\r\n$4194305\r\n")
		c.expect("-ERR Protocol error: invalid bulk length")

		_, _ = io.WriteString(dial(t, s), encode("echo", strings.Repeat("v", 2<<20))) // may be cut off
		counted("client_query_buffer_limit_disconnections", "1")

		admin.script("setrange k 1000000 v -> :1000001")
		for i, limit := range []string{"2mb 0 0", "0 2mb 0"} {
			admin.script(`config set client-output-buffer-limit "normal ` + limit + `" -> +OK`)
			dial(t, s).write(strings.Repeat("get k\r\n", 40))
			counted("client_output_buffer_limit_disconnections", fmt.Sprint(i+1))
		}
	})
}

func TestMaxClients(t *testing.T) {
	s := serve(t, netio.NewNative, "maxclients 1")
	first := dial(t, s)
	first.script("ping -> +PONG")
	second := dial(t, s)
	second.script("ping -> -ERR max number of clients reached")
	second.expectEOF()
	first.script("quit -> +OK")
	first.expectEOF()
	if got := dial(t, s).info("rejected_connections"); got != "1" {
		t.Fatalf("rejected_connections is %q", got)
	}
}

func TestTimeoutSparesWaitingClients(t *testing.T) {
	s := serve(t, netio.NewNative, "timeout 100")
	idle, waiting := dial(t, s), dial(t, s)
	idleSide, waitingSide := connOf(s, idle), connOf(s, waiting)
	waiting.send("wait 1 0")
	awaitLocked(t, s, "WAIT blocks", func() bool { return waitingSide.suspended != nil })
	s.locked(func() {
		if s.sweep(s.now() + 50*time.Second); idleSide.closed || idleSide.in.Cap() > 0 {
			t.Errorf("before the timeout: closed %v, buffer of %d", idleSide.closed, idleSide.in.Cap())
		}
		if s.sweep(s.now() + 200*time.Second); waitingSide.closed {
			t.Error("a waiting client timed out")
		}
	})
	idle.expectEOF()
}

// distant is an in-memory connection that claims to come from another host.
type distant struct{ net.Conn }

func (distant) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 1} }

func TestProtectedMode(t *testing.T) {
	for setting, want := range map[string]string{
		"protected-mode yes": "-DENIED ...",
		"protected-mode no":  "+PONG",
		"requirepass secret": "-NOAUTH ...",
	} {
		s := serve(t, newPortable, setting)
		near, far := net.Pipe()
		var problem string
		s.locked(func() { problem = s.admit(distant{far}, s.driver) })
		c := newClient(t, near)
		if problem != "" {
			go turnAway(far, problem)
		} else {
			c.send("ping")
		}
		c.expect(want)
	}
}
