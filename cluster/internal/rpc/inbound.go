package rpc

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"
)

const (
	maxHandshakes = 64
	// maxStrangers bounds the inbound connections from names that SetPeers
	// did not give, such as nodes that want to join.
	maxStrangers = 64
)

type route struct {
	peer string
	lane Lane
}

// inbound is an authenticated connection that a peer sends on.
type inbound struct {
	conn        *net.TCPConn
	stream      net.Conn // conn, or TLS over it
	peerCluster string
	newest      int           // the newest protocol version that the peer speaks
	done        chan struct{} // closed after its last callback
}

// announce tells the dialler this node's new cluster id. Without it, two nodes
// that met before either had an id could go on talking from different clusters.
func (in *inbound) announce(id string) {
	if clustersDiffer(id, in.peerCluster) {
		abort(in.conn)
	} else if _, err := in.stream.Write(appendName(nil, id)); err != nil { // the only bytes in the socket, so it does not block
		abort(in.conn)
	}
}

func (t *Transport) accept() {
	for {
		conn, err := t.listener.Accept()
		if err == nil {
			t.beginHandshake(conn)
			t.running.Go(func() { t.serve(conn.(*net.TCPConn)) })
			continue
		}
		if t.ctx.Err() != nil {
			return
		}
		t.warnings.warn("cannot accept peer connections", "", err)
		time.Sleep(minRedial)
	}
}

// beginHandshake makes room by dropping the oldest handshake, so that silent
// connections cannot keep a real peer out.
func (t *Transport) beginHandshake(conn net.Conn) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.handshakes) == maxHandshakes {
		_ = t.handshakes[0].Close()
		t.handshakes = slices.Delete(t.handshakes, 0, 1)
	}
	t.handshakes = append(t.handshakes, conn)
}

func (t *Transport) endHandshake(conn net.Conn) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.handshakes = slices.DeleteFunc(t.handshakes, func(c net.Conn) bool { return c == conn })
}

func (t *Transport) serve(conn *net.TCPConn) {
	hangUp := func() { _ = conn.Close() }
	defer hangUp()
	defer context.AfterFunc(t.ctx, hangUp)()

	in := &inbound{conn: conn, done: make(chan struct{})}
	defer close(in.done)
	from, older, err := t.admit(in)
	if err != nil {
		if errors.Is(err, errRefused) {
			host, _, _ := net.SplitHostPort(conn.RemoteAddr().String())
			t.warnings.warn("refused a peer connection", host, err)
		}
		return
	}
	if p := (*t.peers.Load())[from.peer]; p != nil {
		for _, l := range p.links {
			l.expectPeer()
		}
	}
	if older != nil {
		abort(older.conn)
		<-older.done
	}
	if err := t.deliver(in.stream, Sender{from.peer, from.lane, in.newest}); errors.Is(err, errBadFrame) {
		t.warnings.warn("closed a peer connection", from.peer, err)
	}
	hangUp()
	if t.isCurrent(from, in) && from.lane == Control && t.cfg.Lost != nil && t.ctx.Err() == nil {
		t.cfg.Lost(from.peer)
	}
	// Only now, so that a successor's first message waits for Lost to return.
	t.forget(from, in)
}

// admit runs the handshake and registers the connection. It returns the one
// that this replaces, if any.
func (t *Transport) admit(in *inbound) (from route, older *inbound, err error) {
	defer t.endHandshake(in.conn)
	if err := in.conn.SetDeadline(time.Now().Add(handshakeTimeout)); err != nil {
		return from, nil, err
	}
	if in.stream, err = t.secure(in.conn, tls.Server); err != nil {
		return from, nil, err
	}
	cluster := t.clusterID()
	theirs, err := answer(in.stream, t.cfg.Secret, t.versions(), t.cfg.Node, cluster)
	if err != nil {
		return from, nil, err
	}
	if err := establish(in.conn, theirs.lane); err != nil {
		return from, nil, err
	}
	from, in.peerCluster, in.newest = route{theirs.from, theirs.lane}, theirs.cluster, int(theirs.speaks.newest)

	t.mu.Lock()
	defer t.mu.Unlock()
	// Require may have been called during the handshake.
	if err := t.speaks.understands(theirs); err != nil {
		return from, nil, err
	}
	older = t.inbound[from]
	if older == nil && (*t.peers.Load())[from.peer] == nil && t.strangers() >= maxStrangers {
		return from, nil, fmt.Errorf("%w: too many connections from unknown nodes to take %q", errRefused, from.peer)
	}
	t.inbound[from] = in
	if t.cluster != cluster {
		in.announce(t.cluster)
	}
	return from, older, nil
}

func (t *Transport) strangers() (n int) {
	peers := *t.peers.Load()
	for from := range t.inbound {
		if peers[from.peer] == nil {
			n++
		}
	}
	return n
}

func (t *Transport) deliver(conn net.Conn, from Sender) error {
	frames := newFrameReader(conn, from.Lane.maxMessage())
	for {
		messages, err := frames.next()
		if err != nil {
			return err
		}
		t.cfg.Receive(from, messages)
	}
}

func (t *Transport) isCurrent(from route, in *inbound) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.inbound[from] == in
}

func (t *Transport) forget(from route, in *inbound) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.inbound[from] == in {
		delete(t.inbound, from)
	}
}
