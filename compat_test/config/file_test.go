package config

import (
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/wire"
)

// shortDir is for sockets, whose paths have room for about 100 bytes.
func shortDir(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("/tmp", "copse") //nolint:usetesting // its path is too long
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	return dir
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

func TestDebiansFileUnderSystemd(t *testing.T) {
	t.Parallel()
	const stock = "/etc/redis/redis.conf"
	if _, err := os.ReadFile(stock); err != nil {
		t.Skipf("needs Debian's file, which only root and the redis group can read: %v", err)
	}
	dir := shortDir(t)
	socket, pidFile, logFile := filepath.Join(dir, "notify"), filepath.Join(dir, "pid"), filepath.Join(dir, "log")
	systemd, err := net.ListenPacket("unixgram", socket)
	must(t, err)
	t.Cleanup(func() { must(t, systemd.Close()) })
	must(t, systemd.SetDeadline(time.Now().Add(time.Minute)))
	expectState := func(state string) {
		message := make([]byte, 512)
		size, _, err := systemd.ReadFrom(message)
		must(t, err)
		expectIn(t, string(message[:size]), state)
	}
	n := withFile(t, stock, "--supervised", "systemd", "--daemonize", "no", "--pidfile", pidFile, "--logfile", logFile)
	n.Env = []string{"NOTIFY_SOCKET=" + socket}
	n.Launch()
	expectState("READY=1")
	n.Connect(t).Expect("+PONG", "PING")
	expectIn(t, readFile(t, pidFile), strconv.Itoa(n.PID()))
	expectIn(t, readFile(t, logFile), "name=appendfsync", "no meaning in Copse")
	n.Stop()
	expectState("STOPPING=1")
	if exists(pidFile) {
		t.Error("the pidfile is left")
	}
}

func TestDaemonize(t *testing.T) {
	t.Parallel()
	dir, port := harness.Dir(t), harness.FreePorts(t, 1)
	file := writeFile(t, dir, "redis.conf", "daemonize yes\npidfile pid\ndir "+dir+"\nport "+strconv.Itoa(port))
	if output, status := harness.Copse(t, file); status != 0 {
		t.Fatalf("status %d: %s", status, output)
	}
	pidFile := filepath.Join(dir, "pid")
	pid, err := strconv.Atoi(strings.TrimSpace(readFile(t, pidFile)))
	must(t, err)
	t.Cleanup(func() {
		must(t, syscall.Kill(pid, syscall.SIGTERM))
		harness.Await(t, "the daemon to stop", func() bool { return !exists(pidFile) })
	})
	harness.Dial(t, harness.Addr(port)).Expect("+PONG", "PING")
	if output, status := harness.Copse(t, file); status != 1 || !strings.Contains(output, "already in use") {
		t.Fatalf("a second daemon: status %d: %s", status, output)
	}
}

func TestRefusalsNameTheLine(t *testing.T) {
	t.Parallel()
	dir := harness.Dir(t)
	for line, reason := range map[string]string{
		"requirpass hunter2":      "requirpass: unknown setting; did you mean requirepass?",
		"requirepass hunter2 two": "requirepass: wrong number of arguments",
		`requirepass "hunter2`:    "unbalanced quotes",
		"user bob on >a hunter2":  `user: rule 3 of user "bob": Syntax error`,
		"maxmemory lots":          "maxmemory: argument must be a memory value",
		"hold soon":               "hold: ",
		"peers n1":                "peers: ",
		"include missing.conf":    "include: open",
	} {
		file := writeFile(t, dir, "redis.conf", "# a comment\n\n"+line)
		output, status := withFile(t, file).Run()
		if status != 1 || !strings.Contains(output, file+":3: "+reason) || strings.Contains(output, "hunter2") {
			t.Errorf("%s: status %d: %s", line, status, output)
		}
	}
}

func TestRewrite(t *testing.T) {
	t.Parallel()
	dir := harness.Dir(t)
	included := writeFile(t, dir, "more.conf", "timeout 500\n")
	file := writeFile(t, dir, "redis.conf", "# kept\r\nTimeout 400\r\nnode alpha\r\ninclude "+included+"\r\nlua-time-limit 9\r\nsave 60 1\r\n")
	n := withFile(t, file, "--maxclients", "77")
	n.Start()
	c := n.Connect(t)
	expectSetting(t, c, "timeout", "500")
	n.Password = "a \"b\"\n#c"
	c.Expect("+OK", "CONFIG", "SET", "timeout", "600", "busy-reply-threshold", "10", "requirepass", n.Password,
		"client-output-buffer-limit", "pubsub 1mb 0 0")
	c.Expect("+OK", "CONFIG", "REWRITE")
	text := readFile(t, file)
	expectIn(t, text, "# kept\r\nnode alpha\r\n", "\nbusy-reply-threshold 10\r\nsave 60 1\r\n", "maxclients 77")
	c.Expect("+OK", "CONFIG", "REWRITE")
	if again := readFile(t, file); again != text {
		t.Fatalf("a second rewrite gives:\n%s", again)
	}
	c.Expect("+OK", "CONFIG", "SET", "busy-reply-threshold", "11")
	before := settings(c, "*")

	n.Kill()
	n.Args = []string{file}
	n.Start()
	for name, value := range settings(n.Connect(t), "*") {
		if value != before[name] {
			t.Errorf("%s was %q and is %q", name, before[name], value)
		}
	}
	if name := n.Info()["copse_node"]; name != "alpha" {
		t.Errorf("the node is called %q", name)
	}
}

func TestRenameCommand(t *testing.T) {
	t.Parallel()
	n := withFile(t, writeFile(t, harness.Dir(t), "redis.conf", "rename-command FLUSHALL \"\"\nrename-command incr bump\n"),
		"--rename-command", "CONFIG", "Tune")
	n.Start()
	c := n.Connect(t)
	session := strconv.FormatInt(c.Call("SESSION", "OPEN").Int(), 10)
	c.Expect("1", "BUMP", "k")
	c.Expect("2", "ONCE", session, "1", "0", "bump", "k")
	c.Expect("[]", "tune", "get", "rename-command")
	for _, args := range [][]string{{"FlushAll"}, {"INCR", "k"}, {"CONFIG", "GET", "*"}, {"ONCE", session, "2", "0", "flushall"}} {
		expectIn(t, c.Call(args...).Text, "ERR unknown command")
	}
	c.Expect("+OK", "MULTI")
	expectIn(t, c.Call("FLUSHALL").Text, "ERR unknown command")
	expectIn(t, c.Call("EXEC").String(), "-EXECABORT")
	expectIn(t, c.Call("EVAL", "return redis.call('flushall')", "0").Text, "Unknown Redis command")
	c.Expect("3", "EVAL", "return redis.call('bump', KEYS[1])", "1", "k")
}

func TestUnixSocketAlone(t *testing.T) {
	t.Parallel()
	path := filepath.Join(shortDir(t), "socket")
	n := harness.NewNode(t, "copse", "--port", "0", "--unixsocket", path, "--unixsocketperm", "660")
	for range 2 { // the second start finds the socket of a killed server
		n.Launch()
		var conn net.Conn
		harness.Await(t, "the socket", func() bool {
			var err error
			conn, err = net.Dial("unix", path)
			return err == nil
		})
		c := wire.NewConn(conn)
		info, err := c.Do("INFO")
		must(t, err)
		expectIn(t, info.Text, "tcp_port:0\r")
		if stat, err := os.Stat(path); err != nil || stat.Mode().Perm() != 0o660 {
			t.Fatalf("the socket is %v, %v", stat, err)
		}
		c.Close()
		n.Kill()
	}
}
