package proxy

import (
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"
)

type end struct {
	net.Conn
	t *testing.T
}

func newEnd(t *testing.T, conn net.Conn, err error) end {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return end{conn, t}
}

func dial(t *testing.T, p *Proxy) end {
	conn, err := net.Dial("tcp", p.Addr())
	return newEnd(t, conn, err)
}

// start returns a proxy, and a function that opens a connection through it.
func start(t *testing.T) (*Proxy, func() (client, server end)) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	p := New(t, listener.Addr().String())
	return p, func() (end, end) {
		client := dial(t, p)
		conn, err := listener.Accept()
		return client, newEnd(t, conn, err)
	}
}

func (e end) send(text string) {
	e.t.Helper()
	if _, err := io.WriteString(e, text); err != nil {
		e.t.Fatal(err)
	}
}

func (e end) expect(want string, wantErr error) {
	e.t.Helper()
	patience := time.Minute
	if errors.Is(wantErr, os.ErrDeadlineExceeded) {
		patience = 50 * time.Millisecond
	}
	if err := e.SetReadDeadline(time.Now().Add(patience)); err != nil {
		e.t.Fatal(err)
	}
	got := make([]byte, max(1, len(want)))
	if n, err := io.ReadFull(e, got); string(got[:n]) != want || !errors.Is(err, wantErr) {
		e.t.Fatalf("read %q, %v; want %q, %v", got[:n], err, want, wantErr)
	}
}

func TestABlackHoleHoldsOneDirectionAndItsEnd(t *testing.T) {
	p, connect := start(t)
	client, server := connect()
	p.BlackHole(Requests)
	client.send("late")
	server.send("prompt")
	client.expect("prompt", nil)
	if err := client.Close(); err != nil {
		t.Fatal(err)
	}
	server.expect("", os.ErrDeadlineExceeded)
	p.Heal()
	server.expect("late", nil)
	server.expect("", io.EOF)
}

func TestCutClosesOldAndNewConnectionsUntilHealed(t *testing.T) {
	p, connect := start(t)
	client, server := connect()
	p.Cut()
	client.expect("", io.EOF)
	server.expect("", io.EOF)
	dial(t, p).expect("", io.EOF)
	p.Heal()
	client, server = connect()
	client.send("again")
	server.expect("again", nil)
}

func TestAConnectionThatLostRepliesEnds(t *testing.T) {
	p, connect := start(t)
	client, server := connect()
	p.DropReplies()
	client.send("request")
	server.expect("request", nil)
	server.send("reply")
	for p.Dropped() < len("reply") {
		client.expect("", os.ErrDeadlineExceeded)
	}
	p.Heal()
	client.expect("", io.EOF)
}
