package metrics

import (
	"bufio"
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"
)

func TestLimits(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s := Serve(listener, Node{Failure: func() error { return nil }}, slog.New(slog.DiscardHandler))
	defer func() { _ = s.Close() }()
	// ask returns the status line, or nothing if the connection is closed first.
	ask := func(request string) (net.Conn, string) {
		nc, err := net.Dial("tcp", listener.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = nc.Close() })
		_, _ = io.WriteString(nc, request+"\r\nHost: test\r\n\r\n")
		line, _ := bufio.NewReader(nc).ReadString('\n')
		return nc, line
	}
	const health = "GET /healthz HTTP/1.1"
	var open []net.Conn
	for range maxConnections {
		nc, line := ask(health)
		if open = append(open, nc); !strings.Contains(line, " 200 ") {
			t.Fatalf("connection %d got %q", len(open), line)
		}
	}
	if _, line := ask(health); line != "" {
		t.Fatalf("one connection too many got %q", line)
	}
	for _, nc := range open {
		_ = nc.Close()
	}
	for s.connections.Load() > 0 {
		time.Sleep(time.Millisecond)
	}
	for request, want := range map[string]string{
		health: " 200 ", "POST /healthz HTTP/1.1": " 405 ", health + "\r\nX: " + strings.Repeat("x", 2*maxHeaderBytes): " 431 ",
	} {
		if _, line := ask(request); !strings.Contains(line, want) {
			t.Errorf("%.30q got %q", request, line)
		}
	}
}
