package resp

import (
	"bufio"
	"context"
	"io"
	"log/slog"
	"net"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/resp/internal/netio"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const patience = time.Minute

type newDriver = func(sync.Locker) (netio.Driver, error)

func newPortable(mu sync.Locker) (netio.Driver, error) { return netio.NewPortable(mu), nil }

func eachDriver(t *testing.T, test func(*testing.T, newDriver)) {
	t.Run("native", func(t *testing.T) { test(t, netio.NewNative) })
	t.Run("portable", func(t *testing.T) { test(t, newPortable) })
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// testConfig is a lone node on a free loopback port. Each setting is "name value".
func testConfig(t testing.TB, settings ...string) Config {
	config := Config{
		Cluster:  cluster.Config{Dir: t.TempDir()},
		Settings: [][2]string{{"port", "any"}, {"bind", "127.0.0.1"}},
		Logger:   slog.New(slog.DiscardHandler),
	}
	for _, setting := range settings {
		name, value, _ := strings.Cut(setting, " ")
		config.Settings = append(config.Settings, [2]string{name, value})
	}
	return config
}

func launch(t testing.TB, driver newDriver, config Config) *Server {
	t.Helper()
	s, err := start(config, driver)
	must(t, err)
	t.Cleanup(func() {
		ctx, cancel := context.WithCancel(context.Background())
		cancel() // no handover
		must(t, s.Shutdown(ctx))
	})
	return s
}

func awaitMember(t testing.TB, s *Server) {
	t.Helper()
	eventually(t, "the node is a member", func() bool {
		var local int64
		s.locked(func() { local, _ = copies(s.node.Local()) })
		return local == 1
	})
}

func serve(t testing.TB, driver newDriver, settings ...string) *Server {
	t.Helper()
	s := launch(t, driver, testConfig(t, settings...))
	awaitMember(t, s)
	return s
}

type client struct {
	t testing.TB
	net.Conn
	in *bufio.Reader
}

func newClient(t testing.TB, nc net.Conn) *client {
	must(t, nc.SetDeadline(time.Now().Add(patience)))
	t.Cleanup(func() { _ = nc.Close() })
	return &client{t, nc, bufio.NewReader(nc)}
}

func dial(t testing.TB, s *Server) *client {
	t.Helper()
	nc, err := net.Dial("tcp", s.Addrs()[0].String())
	must(t, err)
	return newClient(t, nc)
}

func (c *client) write(raw string) {
	c.t.Helper()
	_, err := io.WriteString(c, raw)
	must(c.t, err)
}

// send writes inline commands as one pipeline.
func (c *client) send(commands ...string) {
	c.t.Helper()
	c.write(strings.Join(commands, "\r\n") + "\r\n")
}

// read returns the next reply on one line: a string bare, an aggregate as its
// header and elements, anything else as it was sent.
func (c *client) read() string {
	c.t.Helper()
	line, err := c.in.ReadString('\n')
	must(c.t, err)
	line = strings.TrimSuffix(line, "\r\n")
	n, _ := strconv.Atoi(line[1:])
	switch kind := line[0]; {
	case n < 0:
	case kind == '$' || kind == '=':
		body := make([]byte, n+2)
		_, err := io.ReadFull(c.in, body)
		must(c.t, err)
		return string(body[:n])
	case kind == '%':
		n *= 2
		fallthrough
	case kind == '*' || kind == '~' || kind == '>':
		for range n {
			line += " " + c.read()
		}
	}
	return line
}

// expect reads replies. A wanted reply that ends in "..." is a prefix.
func (c *client) expect(wanted ...string) {
	c.t.Helper()
	for _, want := range wanted {
		got := c.read()
		if prefix, open := strings.CutSuffix(want, "..."); got != want && (!open || !strings.HasPrefix(got, prefix)) {
			c.t.Fatalf("got %.300q, want %.300q", got, want)
		}
	}
}

// script runs lines of the form "command -> reply", one at a time.
func (c *client) script(lines string) {
	c.t.Helper()
	for line := range strings.Lines(strings.TrimSpace(lines)) {
		command, want, _ := strings.Cut(strings.TrimSpace(line), " ->")
		c.send(command)
		c.expect(strings.TrimSpace(want))
	}
}

func (c *client) do(command string) string {
	c.t.Helper()
	c.send(command)
	return c.read()
}

func (c *client) info(field string) string {
	c.t.Helper()
	_, rest, _ := strings.Cut(c.do("info"), "\n"+field+":")
	value, _, _ := strings.Cut(rest, "\r")
	return value
}

func (c *client) expectEOF() {
	c.t.Helper()
	if rest, err := io.ReadAll(c.in); len(rest) > 0 || err != nil {
		c.t.Fatalf("got %.100q, %v; want the end of the stream", rest, err)
	}
}

// connOf returns the server's side of c.
func connOf(s *Server, c *client) (found *conn) {
	id, err := strconv.ParseInt(c.do("client id")[1:], 10, 64)
	must(c.t, err)
	s.locked(func() { found = s.conns[id] })
	return found
}

func awaitLocked(t testing.TB, s *Server, what string, condition func() bool) {
	t.Helper()
	eventually(t, what, func() (ok bool) {
		s.locked(func() { ok = condition() })
		return ok
	})
}

func encode(args ...string) string {
	out := "*" + strconv.Itoa(len(args)) + "\r\n"
	return string(appendBulks([]byte(out), args...))
}
