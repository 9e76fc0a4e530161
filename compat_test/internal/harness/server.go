package harness

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/copsedb/copse/compat_test/internal/wire"
)

// Server is a Copse node or a redis-server.
type Server struct {
	*Process
	Port     int
	Addr     string // for clients
	PeerAddr string // where a cluster's node listens for its peers
	Dir      string
	// Password is what Connect and Info authenticate with. It is taken from a
	// --requirepass argument.
	Password string
}

func newServer(t testing.TB, name, path string, args []string) *Server {
	t.Helper()
	s := &Server{Port: FreePorts(t, 1), Dir: filepath.Join(Dir(t), "data")}
	s.Addr = Addr(s.Port)
	s.Process = NewProcess(t, name, path, append([]string{"--port", strconv.Itoa(s.Port), "--dir", s.Dir}, args...)...)
	for i := 1; i < len(args); i++ {
		if args[i-1] == "--requirepass" {
			s.Password = args[i]
		}
	}
	return s
}

// NewNode prepares a Copse node with its own port and directory, without starting it.
func NewNode(t testing.TB, name string, args ...string) *Server {
	t.Helper()
	s := newServer(t, name, Binary(t), args)
	// Peers on loopback would share the CPUs out, and differ from nodes on hosts of their own.
	s.Env = []string{"GOMAXPROCS=2"}
	return s
}

// StartLone starts a Copse node without peers and waits until it serves.
func StartLone(t testing.TB, args ...string) *Server {
	t.Helper()
	s := NewNode(t, "copse", args...)
	s.Start()
	return s
}

// StartRedis starts a redis-server that saves nothing, and waits until it serves.
func StartRedis(t testing.TB, args ...string) *Server {
	t.Helper()
	s := newServer(t, "redis-server", Need(t, "redis-server"), append([]string{"--bind", "127.0.0.1", "--save", ""}, args...))
	if err := os.Mkdir(s.Dir, 0o700); err != nil {
		t.Fatal(err)
	}
	s.Start()
	return s
}

// Start launches the server, for the first time or again, and waits until it serves.
func (s *Server) Start() {
	s.t.Helper()
	s.Launch()
	s.AwaitServing()
}

// AwaitServing waits until a node is primary or backup, or Redis has loaded.
func (s *Server) AwaitServing() {
	s.t.Helper()
	Await(s.t, s.Name+" to serve", func() bool {
		if !s.Running() {
			s.t.Fatalf("%s is not running", s.Name)
		}
		info := s.Info()
		role, isCopse := info["copse_role"]
		return role == "primary" || role == "backup" || !isCopse && info["loading"] == "0"
	})
}

// Wipe kills the server and deletes its directory, like a lost disk.
func (s *Server) Wipe() {
	s.t.Helper()
	s.Kill()
	if err := os.RemoveAll(s.Dir); err != nil {
		s.t.Fatal(err)
	}
}

// Info is the fields of INFO, or nil if the server does not answer within a
// second. It is safe from any goroutine.
func (s *Server) Info() map[string]string { return Info(s.Addr, s.Password) }

// Role is INFO's copse_role, or "" if the node does not answer.
func (s *Server) Role() string { return s.Info()["copse_role"] }

// Info is Server.Info for any address.
func Info(addr, password string) map[string]string {
	conn, err := wire.Dial(addr)
	if err != nil {
		return nil
	}
	defer conn.Close()
	conn.Timeout = time.Second
	if password != "" {
		if _, err := conn.Do("AUTH", password); err != nil {
			return nil
		}
	}
	reply, err := conn.Do("INFO")
	if err != nil || reply.Kind != wire.Bulk {
		return nil
	}
	fields := map[string]string{}
	for line := range strings.SplitSeq(reply.Text, "\r\n") {
		if name, value, ok := strings.Cut(line, ":"); ok {
			fields[name] = value
		}
	}
	return fields
}

// Client is a connection whose failures fail the test.
type Client struct {
	*wire.Conn
	t testing.TB
}

// Dial opens a connection that is closed when the test ends.
func Dial(t testing.TB, addr string) *Client {
	t.Helper()
	conn, err := wire.Dial(addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(conn.Close)
	return &Client{conn, t}
}

// Connect opens an authenticated RESP2 connection.
func (s *Server) Connect(t testing.TB) *Client {
	t.Helper()
	c := Dial(t, s.Addr)
	if s.Password != "" {
		c.Expect("+OK", "AUTH", s.Password)
	}
	return c
}

// Call returns a command's reply, which may be an error reply.
func (c *Client) Call(args ...string) wire.Value {
	c.t.Helper()
	reply, err := c.Do(args...)
	if err != nil {
		c.t.Fatalf("%.100q: %v", args, err)
	}
	return reply
}

// Expect requires a command's reply, in the notation of wire.Value.String.
func (c *Client) Expect(want string, args ...string) {
	c.t.Helper()
	if got := c.Call(args...).String(); got != want {
		c.t.Fatalf("%.100q\n got %.500s\nwant %.500s", args, got, want)
	}
}
