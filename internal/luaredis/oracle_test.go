package luaredis

import (
	"bufio"
	"io"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/copsedb/copse/internal/reply"
)

// testHost answers with its functions, where it has them.
type testHost struct {
	call func(dst []byte, args [][]byte, resp3 bool) []byte
	poll func() error
	logs []string
}

func (h *testHost) Call(dst []byte, args [][]byte, resp3 bool) []byte {
	if h.call == nil {
		return reply.Bulk(dst, args[len(args)-1])
	}
	return h.call(dst, args, resp3)
}

func (h *testHost) CheckACL(args [][]byte) (known, allowed bool) {
	return string(args[0]) != "nosuch", string(args[0]) == "get"
}

func (h *testHost) Log(level LogLevel, message string) {
	h.logs = append(h.logs, strconv.Itoa(int(level))+" "+message)
}

func (h *testHost) Poll() error {
	if h.poll == nil {
		return nil
	}
	return h.poll()
}

func words(list ...string) (out [][]byte) {
	for _, w := range list {
		out = append(out, []byte(w))
	}
	return out
}

// eval answers as EVAL does. A library is loaded, and its function f called.
func eval(e *Engine, r Request, source string) string {
	out, err := func() ([]byte, error) {
		if !strings.HasPrefix(source, libraryMark) {
			s, err := e.Compile(r.Host, []byte(source))
			if err != nil {
				return nil, err
			}
			return e.Run(nil, s, r)
		}
		lib, err := e.LoadLibrary(r.Host, []byte(source[len(libraryMark):]), LoadTimeout)
		if err == nil {
			err = e.Install(lib, true)
		}
		if err != nil {
			return nil, err
		}
		return e.Call(nil, e.Function([]byte("f")), r)
	}()
	if err != nil {
		out = reply.Error(nil, err.Error())
	}
	return string(out)
}

const libraryMark = "LIBRARY "

// oracle is a connection to a redis-server that the test has started.
type oracle struct {
	t    *testing.T
	conn net.Conn
	in   *bufio.Reader
}

func startOracle(t *testing.T) *oracle {
	if _, err := exec.LookPath("redis-server"); err != nil {
		if os.Getenv("CI") == "true" {
			t.Fatal(err)
		}
		t.Skip("redis-server is not installed")
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	address := listener.Addr().String()
	must(t, listener.Close())
	_, port, _ := net.SplitHostPort(address)
	server := exec.CommandContext(t.Context(), "redis-server", "--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", t.TempDir())
	server.Env = append(os.Environ(), "LC_ALL=C")
	log, err := server.StdoutPipe()
	must(t, err)
	must(t, server.Start())
	t.Cleanup(func() { _ = server.Wait() }) // it is killed with the test's context
	for lines := bufio.NewScanner(log); !strings.Contains(lines.Text(), "Ready to accept"); {
		if !lines.Scan() {
			t.Fatal("redis-server did not start")
		}
	}
	go func() { _, _ = io.Copy(io.Discard, log) }()
	conn, err := net.Dial("tcp", address)
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return &oracle{t, conn, bufio.NewReader(conn)}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (o *oracle) do(args ...string) string {
	out := reply.Array(nil, len(args))
	for _, arg := range args {
		out = reply.BulkString(out, arg)
	}
	must(o.t, o.conn.SetDeadline(time.Now().Add(time.Minute)))
	_, err := o.conn.Write(out)
	must(o.t, err)
	var answer strings.Builder
	for pending := 1; pending > 0; pending-- {
		line, err := o.in.ReadString('\n')
		if err != nil {
			o.t.Fatalf("redis-server did not answer %q: %v", args, err)
		}
		answer.WriteString(line)
		switch n, _ := strconv.Atoi(strings.TrimSpace(line[1:])); {
		case n < 0:
		case line[0] == '$' || line[0] == '=':
			_, err = io.CopyN(&answer, o.in, int64(n)+2)
			must(o.t, err)
		case line[0] == '*' || line[0] == '~':
			pending += n
		case line[0] == '%':
			pending += 2 * n
		}
	}
	return answer.String()
}

func (o *oracle) speak(resp3 bool) { o.do("HELLO", map[bool]string{false: "2", true: "3"}[resp3]) }
