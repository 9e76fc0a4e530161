package client

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/redis/go-redis/v9"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// network brings faults between a client and a real node, below all of go-redis.
type network struct {
	mark        string // picks out the request whose reply is lost
	armed, down atomic.Bool
	full        atomic.Bool // open connections work, and no new one can be made
	afterLoss   func()
	garbled     atomic.Pointer[[]string]
	reworded    atomic.Pointer[[2]string]
}

func (n *network) dial(ctx context.Context, network, addr string) (net.Conn, error) {
	if n.down.Load() || n.full.Load() {
		return nil, &net.OpError{Op: "dial", Err: syscall.ECONNREFUSED}
	}
	conn, err := new(net.Dialer).DialContext(ctx, network, addr)
	if err != nil {
		return nil, err
	}
	return &link{Conn: conn, network: n}, nil
}

func (n *network) connect(t *testing.T, addr string, o Options) *redis.Client {
	o.Addrs, o.Redis.Dialer = []string{addr}, n.dial
	rdb, err := New(o)
	must(t, err)
	t.Cleanup(func() { _ = rdb.Close() })
	return rdb
}

// loseReply breaks the next connection to carry the mark, once its request has run.
func (n *network) loseReply(then func()) {
	n.afterLoss = then
	n.armed.Store(true)
}

func (n *network) die() { n.down.Store(true) }

// garble makes commands unknown to the node, as rename-command does.
func (n *network) garble(names ...string) { n.garbled.Store(&names) }

// reword changes a word in the node's replies.
func (n *network) reword(from, to string) { n.reworded.Store(&[2]string{from, to}) }

type link struct {
	net.Conn
	network      *network
	losing, lost atomic.Bool
}

// lastWord is echoed behind a request, to show when all of it has been answered.
const lastWord = "the-last-word"

func (l *link) Write(p []byte) (int, error) {
	n, out := l.network, bytes.Clone(p)
	if n.down.Load() {
		return 0, &net.OpError{Op: "write", Err: syscall.EPIPE}
	}
	if names := n.garbled.Load(); names != nil {
		for _, name := range *names {
			out = bytes.ReplaceAll(out, fmt.Appendf(nil, "\n%s\r", name), fmt.Appendf(nil, "\nX%s\r", name[1:]))
		}
	}
	if bytes.Contains(p, []byte(n.mark)) && n.armed.CompareAndSwap(true, false) {
		l.losing.Store(true)
		out = append(out, "echo "+lastWord+"\r\n"...)
	}
	_, err := l.Conn.Write(out)
	return len(p), err
}

func (l *link) Read(p []byte) (int, error) {
	if l.lost.Load() {
		return 0, io.EOF
	}
	size, err := l.Conn.Read(p)
	if err != nil || !l.losing.Load() {
		if words := l.network.reworded.Load(); words != nil {
			size = copy(p, bytes.ReplaceAll(p[:size], []byte(words[0]), []byte(words[1])))
		}
		return size, err
	}
	for seen := bytes.Clone(p[:size]); err == nil && !bytes.Contains(seen, []byte(lastWord)); {
		size, err = l.Conn.Read(p)
		seen = append(seen, p[:size]...)
	}
	if then := l.network.afterLoss; then != nil {
		then()
	}
	l.lost.Store(true)
	return 0, io.EOF
}
