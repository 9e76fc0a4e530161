package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"
)

var errUnreachable = errors.New("copse: no node is reachable")

// nodes chooses where connections go, and knows those that are open.
type nodes struct {
	addrs                []string
	network              string
	connect              func(ctx context.Context, network, addr string) (net.Conn, error)
	dialTimeout, timeout time.Duration

	current atomic.Int64 // index of the node that gets new connections

	mu       sync.Mutex
	sockets  map[*socket]struct{}
	attempts map[time.Time]*attempt // by ticket
	tickets  time.Duration
}

func newNodes(addrs []string, o redis.Options, timeout time.Duration) *nodes {
	o.DialTimeout = cmp.Or(o.DialTimeout, time.Second)
	if o.Dialer == nil {
		o.Dialer = redis.NewDialer(&o)
	}
	return &nodes{
		addrs: slices.Clone(addrs), network: cmp.Or(o.Network, "tcp"), connect: o.Dialer,
		dialTimeout: o.DialTimeout, timeout: timeout,
		sockets: map[*socket]struct{}{}, attempts: map[time.Time]*attempt{},
	}
}

// dial connects to the first node that accepts, starting at the current one.
func (n *nodes) dial(ctx context.Context, _, _ string) (net.Conn, error) {
	var failures []error
	first := int(n.current.Load())
	for i := range n.addrs {
		node := (first + i) % len(n.addrs)
		conn, err := n.dialNode(ctx, node)
		if err == nil {
			return n.adopt(conn, node), nil
		}
		if failures = append(failures, err); ctx.Err() != nil {
			break
		}
		n.pass(node)
	}
	// Not wrapped: a dial's timeout would pass for the end of the caller's context.
	return nil, fmt.Errorf("%w: %s", errUnreachable, errors.Join(failures...).Error())
}

func (n *nodes) dialNode(ctx context.Context, node int) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, n.dialTimeout)
	defer cancel()
	return n.connect(ctx, n.network, n.addrs[node])
}

func (n *nodes) adopt(conn net.Conn, node int) net.Conn {
	s := &socket{Conn: conn, nodes: n, node: node}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.sockets[s] = struct{}{}
	if raw, ok := conn.(syscall.Conn); ok {
		return rawSocket{s, raw}
	}
	return s
}

// pass sends new connections to the node after this one.
func (n *nodes) pass(node int) {
	n.current.CompareAndSwap(int64(node), int64((node+1)%len(n.addrs)))
}

// leave also closes the idle connections to a node, which the pool would go on using.
func (n *nodes) leave(node int) {
	if len(n.addrs) == 1 {
		return
	}
	n.pass(node)
	var idle []*socket
	n.mu.Lock()
	for s := range n.sockets {
		if s.node == node && s.user.Load() == nil {
			idle = append(idle, s)
		}
	}
	n.mu.Unlock()
	for _, s := range idle {
		s.cut()
	}
}

// responds reports whether a node says anything to a PING, even that it wants a password.
func (n *nodes) responds(ctx context.Context, node int) bool {
	conn, err := n.dialNode(ctx, node)
	if err != nil {
		return false
	}
	defer func() { _ = conn.Close() }()
	if conn.SetDeadline(time.Now().Add(n.timeout)) != nil {
		return false
	}
	if _, err := io.WriteString(conn, "*1\r\n$4\r\nPING\r\n"); err != nil {
		return false
	}
	_, err = conn.Read(make([]byte, 64))
	return err == nil
}

// socket is a connection that knows which attempt is using it.
type socket struct {
	net.Conn
	nodes *nodes
	node  int
	user  atomic.Pointer[attempt]
}

// rawSocket lets go-redis check whether the other end has closed.
type rawSocket struct {
	*socket
	raw syscall.Conn
}

func (s rawSocket) SyscallConn() (syscall.RawConn, error) { return s.raw.SyscallConn() }

func (s *socket) Close() error {
	s.nodes.mu.Lock()
	_, open := s.nodes.sockets[s]
	delete(s.nodes.sockets, s)
	s.nodes.mu.Unlock()
	if !open {
		return nil
	}
	return s.Conn.Close()
}

// cut closes a connection under go-redis, which finds out when it next uses it.
func (s *socket) cut() { _ = s.Close() }

// SetWriteDeadline is how go-redis begins each request.
func (s *socket) SetWriteDeadline(t time.Time) error {
	s.nodes.mu.Lock()
	a := s.nodes.attempts[t]
	s.nodes.mu.Unlock()
	if s.user.Store(a); a != nil {
		a.socket.Store(s)
		if a.Err() != nil { // it ended before there was a socket to cut
			s.cut()
		}
		t = time.Now().Add(s.nodes.timeout)
	}
	return s.Conn.SetWriteDeadline(t)
}

func (s *socket) SetReadDeadline(t time.Time) error {
	if a := s.user.Load(); a != nil && t.Equal(a.ticket) {
		if t = (time.Time{}); !a.blocking {
			t = time.Now().Add(s.nodes.timeout)
		}
	}
	return s.Conn.SetReadDeadline(t)
}
