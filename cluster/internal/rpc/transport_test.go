package rpc

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const patience = 20 * time.Second

// node is a transport that records what it receives, loses and logs.
type node struct {
	*Transport
	received [laneCount]chan string
	lost     chan string

	mu  sync.Mutex
	log bytes.Buffer
}

func (n *node) Write(p []byte) (int, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.log.Write(p)
}

func (n *node) logged(text string) int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return strings.Count(n.log.String(), text)
}

func start(t *testing.T, cfg Config) *node {
	t.Helper()
	n := &node{lost: make(chan string, 100), received: [laneCount]chan string{make(chan string, 1e4), make(chan string, 1e4)}}
	if cfg.Listen == "" {
		cfg.Listen = "127.0.0.1:0"
	}
	if cfg.Receive == nil {
		cfg.Receive = func(from Sender, messages [][]byte) {
			for _, m := range messages {
				n.received[from.Lane] <- from.Name + ":" + string(m)
			}
		}
	}
	cfg.Lost = func(peer string) { n.lost <- peer }
	cfg.Logger = slog.New(slog.NewTextHandler(n, nil))
	var err error
	if n.Transport, err = Listen(cfg); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { n.stop(t) })
	return n
}

func (n *node) stop(t *testing.T) {
	if err := n.Close(); err != nil {
		t.Error(err)
	}
}

func (n *node) dial(to *node) { n.SetPeers(map[string]string{to.cfg.Node: to.Addr().String()}) }

func (n *node) connection(to string, lane Lane) *net.TCPConn {
	l := (*n.peers.Load())[to].links[lane]
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.conn
}

func (n *node) awaitConnected(t *testing.T, to string) {
	t.Helper()
	await(t, "both lanes", func() bool { return n.connection(to, Control) != nil && n.connection(to, Data) != nil })
}

func await(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func expect(t *testing.T, c chan string, want string) {
	t.Helper()
	select {
	case got := <-c:
		if got != want {
			t.Fatalf("got %.40q, want %.40q", got, want)
		}
	case <-time.After(patience):
		t.Fatalf("gave up waiting for %.40q", want)
	}
}

func TestMessagesArriveInOrder(t *testing.T) {
	secret := []byte("secret")
	a, b := start(t, Config{Node: "a", Secret: secret, Cluster: "c"}), start(t, Config{Node: "b", Secret: secret})
	a.dial(b)
	message := func(i int, lane Lane) string {
		if i%500 == 1 && lane == Data {
			return strings.Repeat("large", 1<<20)
		}
		return strings.Repeat(fmt.Sprint(i), i%7)
	}
	for i := range 2000 {
		a.Send("b", Control, []byte(message(i, Control)))
		a.Send("b", Data, []byte(message(i, Data)))
		a.Send("nobody", Data, nil)
		if i%3 == 0 {
			a.Flush()
		}
	}
	a.Flush()
	for i := range 2000 {
		expect(t, b.received[Control], "a:"+message(i, Control))
		expect(t, b.received[Data], "a:"+message(i, Data))
	}
}

func TestBusyReceiverHoldsUpOnlyItsLane(t *testing.T) {
	release, control := make(chan struct{}), make(chan string, 1)
	defer close(release)
	a := start(t, Config{Node: "a"})
	b := start(t, Config{Node: "b", Receive: func(from Sender, messages [][]byte) {
		if from.Lane == Data {
			<-release
		} else {
			control <- string(messages[0])
		}
	}})
	a.dial(b)
	a.awaitConnected(t, "b")
	l, chunk := (*a.peers.Load())["b"].links[Data], make([]byte, 1<<20)
	for queued := 0; l.enqueue(chunk); queued += len(chunk) {
		l.flush()
		if queued > 3*Data.queueLimit() {
			t.Fatal("the queue has no limit")
		}
	}
	a.Send("b", Control, make([]byte, Control.maxMessage()+1))
	a.Send("b", Control, []byte("heartbeat"))
	a.Flush()
	expect(t, control, "heartbeat")
}

func TestSteadyStateAllocatesNothing(t *testing.T) {
	got := make(chan struct{})
	a := start(t, Config{Node: "a"})
	b := start(t, Config{Node: "b", Receive: func(Sender, [][]byte) { got <- struct{}{} }})
	a.dial(b)
	a.awaitConnected(t, "b")
	message := make([]byte, 200)
	if n := testing.AllocsPerRun(500, func() { a.Send("b", Data, message); a.Flush(); <-got }); n > 0 {
		t.Fatalf("%v allocations per message", n)
	}
}

func TestPeerRestartsAndMoves(t *testing.T) {
	a, b := start(t, Config{Node: "a"}), start(t, Config{Node: "b"})
	a.dial(b)
	for _, addr := range []string{b.Addr().String(), ""} {
		b.dial(a)
		b.Send("a", Control, []byte("here"))
		b.Flush()
		expect(t, a.received[Control], "b:here")
		b.stop(t)
		expect(t, a.lost, "b")
		b = start(t, Config{Node: "b", Listen: addr})
		a.dial(b)
		await(t, "a message to the new node", func() bool {
			a.Send("b", Data, []byte("again"))
			a.Flush()
			return len(b.received[Data]) > 0
		})
	}
}

func TestDeadControlLaneTakesTheDataLaneWithIt(t *testing.T) {
	a, b := start(t, Config{Node: "a"}), start(t, Config{Node: "b"})
	a.dial(b)
	a.awaitConnected(t, "b")
	old := a.connection("b", Data)
	abort(a.connection("b", Control))
	await(t, "a new data connection", func() bool { c := a.connection("b", Data); return c != nil && c != old })
}

func rawDial(t *testing.T, n *node) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", n.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func rawSend(t *testing.T, n *node, from string, frames []byte) net.Conn {
	t.Helper()
	conn := rawDial(t, n)
	if _, err := greet(conn, nil, newHello(n.versions(), Control, from, n.cfg.Node, "")); err != nil {
		t.Fatal(err)
	}
	if _, err := conn.Write(frames); err != nil {
		t.Fatal(err)
	}
	return conn
}

func TestReplacedConnectionIsNotLost(t *testing.T) {
	b := start(t, Config{Node: "b"})
	rawSend(t, b, "a", appendFrame(nil, []byte("first")))
	expect(t, b.received[Control], "a:first")
	conn := rawSend(t, b, "a", appendFrame(nil, []byte("second")))
	expect(t, b.received[Control], "a:second")
	if len(b.lost) > 0 {
		t.Fatal("a replaced connection was reported lost")
	}
	if _, err := conn.Write(make([]byte, frameHeader)); err != nil {
		t.Fatal(err)
	}
	expect(t, b.lost, "a")
	if b.logged("wrong checksum") != 1 {
		t.Fatal("the damaged frame was not logged")
	}
}

func TestRefusals(t *testing.T) {
	for name, c := range map[string]struct {
		a, b         Config
		aLogs, bLogs string
	}{
		"secret":    {Config{Secret: []byte("x")}, Config{Node: "b", Secret: []byte("y")}, "secrets differ", "secrets differ"},
		"no secret": {Config{}, Config{Node: "b", Secret: []byte("y")}, "secrets differ", "secrets differ"},
		"cluster":   {Config{Cluster: "1"}, Config{Node: "b", Cluster: "2"}, "belongs to cluster", "belongs to cluster"},
		"name":      {Config{}, Config{Node: "c"}, "is at the address of", "wants node"},
		"newer acceptor": {Config{Oldest: 1, Newest: 1}, Config{Node: "b", Oldest: 2, Newest: 3},
			`\"b\" speaks protocol versions 2 to 3 and this node version 1`, `\"a\" speaks protocol version 1 and this node versions 2 to 3`},
		"newer dialler": {Config{Oldest: 3, Newest: 3}, Config{Node: "b", Oldest: 1, Newest: 2},
			"speaks protocol versions 1 to 2 and this node version 3", "speaks protocol version 3 and this node versions 1 to 2"},
	} {
		t.Run(name, func(t *testing.T) {
			c.a.Node = "a"
			a, b := start(t, c.a), start(t, c.b)
			a.SetPeers(map[string]string{"b": b.Addr().String()})
			a.Send("b", Control, []byte("let me in"))
			a.Flush()
			await(t, "both to log", func() bool { return a.logged(c.aLogs) > 0 && b.logged(c.bLogs) > 0 })
			a.stop(t)
			b.stop(t)
			if len(b.received[Control]) > 0 || a.logged(c.aLogs) != 1 || b.logged(c.bLogs) != 1 {
				t.Fatalf("%d messages arrived; logs:\n%s%s", len(b.received[Control]), &a.log, &b.log)
			}
		})
	}
}

func TestForeignProtocolsAreRefused(t *testing.T) {
	b := start(t, Config{Node: "b"})
	if _, err := io.WriteString(rawDial(t, b), "*1\r\n$4\r\nPING\r\n"); err != nil {
		t.Fatal(err)
	}
	await(t, "the refusal", func() bool { return b.logged("does not speak") > 0 })
}

func TestClusterIDsLearntLaterMustMatch(t *testing.T) {
	a, b := start(t, Config{Node: "a"}), start(t, Config{Node: "b"})
	a.dial(b)
	a.awaitConnected(t, "b")
	a.SetCluster("1")
	b.SetCluster("2")
	await(t, "the refusal", func() bool { return a.logged("belongs to cluster") > 0 })
}

func TestSilentConnectionsAndStrangersAreBounded(t *testing.T) {
	a, b := start(t, Config{Node: "a"}), start(t, Config{Node: "b"})
	b.dial(a)
	for i := range maxStrangers {
		rawSend(t, b, fmt.Sprint(i), appendFrame(nil, nil))
		expect(t, b.received[Control], fmt.Sprint(i, ":"))
	}
	rawSend(t, b, "one more", nil)
	await(t, "the refusal", func() bool { return b.logged("too many connections") > 0 })
	for range maxHandshakes + 10 {
		rawDial(t, b)
	}
	rawSend(t, b, "a", appendFrame(nil, []byte("known")))
	expect(t, b.received[Control], "a:known")
	b.Transport.mu.Lock()
	defer b.Transport.mu.Unlock()
	if len(b.handshakes) > maxHandshakes {
		t.Fatalf("%d handshakes at once", len(b.handshakes))
	}
}

func TestCheckAddress(t *testing.T) {
	for addr, want := range map[string][2]bool{ // accepted without a secret, and with one
		"127.0.0.1:1": {true, true}, "[::1]:1": {true, true}, "localhost:1": {true, true},
		"192.0.2.1:1": {false, true}, ":1": {false, true}, "n1:1": {false, true},
		"": {}, "localhost": {}, "localhost:http": {}, "localhost:65536": {}, "n1=host:1": {},
	} {
		if got := [2]bool{CheckAddress(addr, nil) == nil, CheckAddress(addr, []byte("s")) == nil}; got != want {
			t.Errorf("%q: accepted %v, want %v", addr, got, want)
		}
	}
}
