package resp

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/copsedb/copse/resp/internal/netio"
)

func TestSecretsAreHiddenInsideOnceAndTransactions(t *testing.T) {
	s := serve(t, netio.NewNative, "slowlog-log-slower-than 0")
	c, m := dial(t, s), dial(t, s)
	m.script("monitor -> +OK")
	session := c.do("session open")[1:]
	for _, command := range []string{
		"once " + session + " 1 0 acl setuser u >hush", "once " + session + " 2 0 auth hush", "hello 2 auth hush",
		"config set maxclients 0 requirepass hush", "multi", "auth u hush", "exec", "echo end",
	} {
		c.do(command)
	}
	seen := c.do("slowlog get -1")
	for !strings.HasSuffix(seen, `"end"`) {
		seen += m.read()
	}
	if strings.Contains(seen, "hush") || strings.Count(seen, `"auth" "(redacted)"`) != 3 {
		t.Fatalf("got %s", seen)
	}
}

func TestMonitorEndsWithTheRightToIt(t *testing.T) {
	s := serve(t, netio.NewNative)
	admin := dial(t, s)
	admin.script("acl setuser u on nopass +@all -@admin -> +OK")
	m := dialAs(t, s, "u")
	m.script("monitor -> -NOPERM ...\nslowlog get -> -NOPERM ...\nlatency latest -> -NOPERM ...\nclient pause 1 -> -NOPERM ...")
	admin.script("acl setuser u +monitor -> +OK")
	m.script("monitor -> +OK")
	admin.script("echo open -> open")
	wantPart(t, m.read(), `"open"`)
	admin.script("acl setuser u -monitor -> +OK\necho secret -> secret")
	m.expectEOF()
	if got := admin.info("acl_access_denied_cmd"); got != "4" {
		t.Errorf("%s denials", got)
	}
}

// clogged is a socket that has so much output unsent.
type clogged struct {
	netio.Conn
	unsent int
}

func (c clogged) Pending() int { return c.unsent }

func TestMonitorThatFallsBehindIsClosed(t *testing.T) {
	for limit, unsent := range map[string]int{"normal 0 0 0": maxBacklog + 1, "normal 1mb 0 0": 1<<20 + 1} {
		s := serve(t, netio.NewNative, "client-output-buffer-limit "+limit)
		c, m := dial(t, s), dial(t, s)
		side := connOf(s, m)
		m.script("monitor -> +OK")
		s.locked(func() { side.io = clogged{side.io, unsent} })
		c.script("get k -> $-1")
		awaitLocked(t, s, "the monitor is closed", func() bool { return side.closed && len(s.monitors) == 0 })
		if got := c.info("client_output_buffer_limit_disconnections"); got != "1" {
			t.Errorf("%s: %s disconnections", limit, got)
		}
	}
}

func TestMonitorLineIsBounded(t *testing.T) {
	line := string(appendShown(nil, 0, "lua", [][]byte{[]byte("set"), make([]byte, maxShown), []byte("v")}))
	wantPart(t, line[len(line)-60:], `\x00... (4 more bytes)" "... (1 more arguments)"`+"\r\n")
}

func TestDiagnosticsNeedNoLease(t *testing.T) {
	config := testConfig(t, "slowlog-log-slower-than 0")
	config.Cluster.Node, config.Cluster.Peers = "n1", freePeers(t, 3)
	s := launch(t, netio.NewNative, config)
	c, m := dial(t, s), dial(t, s)
	m.script("monitor -> +OK")
	c.script("ping -> +PONG\nslowlog len -> :2\nlatency histogram ping -> *2 ping ...\nclient list -> id=...")
	wantPart(t, c.commandStats("ping"), "calls=1,")
	wantPart(t, m.read(), `"ping"`)
}

func TestPausedCommandOfAClientThatLeavesNeverRuns(t *testing.T) {
	s := serve(t, netio.NewNative)
	admin, c := dial(t, s), dial(t, s)
	side, session := connOf(s, c), c.do("session open")[1:]
	admin.script("client pause 9000000000000 write -> +OK")
	c.script("once " + session + " 1 0 get k -> $-1")
	c.send("once " + session + " 2 0 set k v")
	awaitLocked(t, s, "the write is held", side.isBlocked)
	must(t, c.Close())
	awaitLocked(t, s, "the connection is closed", func() bool { return side.closed })
	admin.script("client unpause -> +OK\nget k -> $-1")
}

func TestPausedNodeGoesOnAsAReplica(t *testing.T) {
	t.Parallel()
	primary, backup, _ := byRole(t, threeNodes(t))
	c := dial(t, primary)
	side := connOf(primary, c)
	c.script("client pause 3600000 all -> +OK")
	c.send("get k")
	awaitLocked(t, primary, "the read is held", side.isBlocked)
	dial(t, backup).script("set k v -> +OK")
	awaitMember(t, primary)
	primary.locked(func() {
		if !side.postponed {
			t.Error("the read did not wait")
		}
		primary.endPause()
	})
	c.expect("v")
}

func TestKillByAge(t *testing.T) {
	s := serve(t, netio.NewNative)
	old := dial(t, s)
	old.script("ping -> +PONG")
	s.locked(func() { passAnHour(s) })
	young := dial(t, s)
	young.script("ping -> +PONG")
	dial(t, s).script("client kill maxage 0 -> -ERR ...\nclient kill maxage x -> -ERR ...\nclient kill maxage 1800 -> :1")
	old.expectEOF()
	young.script("ping -> +PONG")
}

func httpGet(t *testing.T, addr, path string) string {
	t.Helper()
	web := http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := web.Get("http://" + addr + path)
	must(t, err)
	body, err := io.ReadAll(response.Body)
	must(t, err)
	must(t, response.Body.Close())
	return fmt.Sprint(response.StatusCode, " ", string(body))
}

func TestEndpointAnswersDuringASlowCommand(t *testing.T) {
	addr := freePeers(t, 1)[0].Addr
	s := serve(t, netio.NewNative, "metrics-addr "+addr)
	dial(t, s).script("set k v -> +OK")
	const counted = `copse_commands_total{command="set"} 1` + "\n"
	eventually(t, "the command is counted", func() bool { return strings.Contains(httpGet(t, addr, "/metrics"), counted) })
	s.locked(func() {
		wantPart(t, httpGet(t, addr, "/healthz"), "200 ok")
		wantPart(t, httpGet(t, addr, "/readyz"), "200 ok")
		wantPart(t, httpGet(t, addr, "/metrics"), counted)
	})
	wantPart(t, httpGet(t, addr, "/debug/pprof/"), "404")

	s.endpoint.stopping.Store(true)
	wantPart(t, httpGet(t, addr, "/readyz"), "503 the node is shutting down")
	failure := io.ErrShortWrite
	s.endpoint.failure.Store(&failure)
	wantPart(t, httpGet(t, addr, "/healthz"), "503 short write")
}

func TestBadMetricsAddrStopsTheStart(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer func() { must(t, taken.Close()) }()
	for addr, want := range map[string]string{
		"9121": "must be HOST:PORT", "127.0.0.1:99999": "must be HOST:PORT", taken.Addr().String(): "listening on metrics-addr",
	} {
		_, err := start(testConfig(t, "metrics-addr "+addr), netio.NewNative)
		wantPart(t, fmt.Sprint(err), want)
	}
}
