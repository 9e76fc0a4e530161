package rpc

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"syscall"
	"time"
)

const (
	dialTimeout = time.Second
	minRedial   = 20 * time.Millisecond
	maxRedial   = 250 * time.Millisecond
)

// keepConnected is a link's goroutine.
func (t *Transport) keepConnected(ctx context.Context, p *peer, l *link) {
	pause := minRedial
	for {
		connected, err := t.connect(ctx, p, l)
		l.detach()
		if ctx.Err() != nil {
			return
		}
		if l.lane == Control {
			l.warned = t.warnAbout(p, !connected.IsZero(), err) || l.warned
			if !connected.IsZero() {
				// The data lane cannot tell a dead path from a busy receiver.
				p.links[Data].hangUp()
			}
		}
		if !connected.IsZero() && time.Since(connected) > maxRedial {
			pause = minRedial
		}
		select {
		case <-ctx.Done():
			return
		case <-l.redial:
		case <-time.After(pause):
		}
		pause = min(2*pause, maxRedial)
	}
}

func (t *Transport) warnAbout(p *peer, wasConnected bool, err error) bool {
	switch {
	case errors.Is(err, errRefused):
		return t.warnings.warn("cannot use peer", p.name, fmt.Errorf("%s: %w", p.addr, err))
	case wasConnected:
		return t.warnings.warn("lost the connection to peer", p.name, err)
	}
	return t.warnings.warn("cannot reach peer", p.name, err)
}

// connect dials, resolving the name afresh, and serves the connection until it
// fails. It returns when the handshake ended, or zero if it never did.
func (t *Transport) connect(ctx context.Context, p *peer, l *link) (connected time.Time, err error) {
	dialer := net.Dialer{Timeout: dialTimeout}
	c, err := dialer.DialContext(ctx, "tcp", p.addr)
	if err != nil {
		p.refused.Store(0)
		return connected, err
	}
	conn := c.(*net.TCPConn)
	hangUp := func() { _ = conn.Close() }
	defer hangUp()
	defer context.AfterFunc(ctx, hangUp)()

	raw, err := conn.SyscallConn()
	if err != nil {
		return connected, err
	}
	if err := conn.SetDeadline(time.Now().Add(handshakeTimeout)); err != nil {
		return connected, err
	}
	stream, err := t.secure(conn, tls.Client)
	if err != nil {
		return connected, err
	}
	if t.cfg.TLS != nil {
		raw = nil
	}
	theirs, err := greet(stream, t.cfg.Secret, newHello(t.versions(), l.lane, t.cfg.Node, p.name, t.clusterID()))
	if theirs.from == p.name && theirs.speaks.newest < t.versions().oldest {
		p.refused.Store(int32(theirs.speaks.newest))
	} else {
		p.refused.Store(0)
	}
	if err != nil {
		return connected, err
	}
	if err := establish(conn, l.lane); err != nil {
		return connected, err
	}
	if err := t.attach(l, conn, raw, theirs); err != nil {
		return connected, err
	}
	if l.warned {
		l.warned = false
		version, _ := t.versions().common(theirs.speaks)
		t.cfg.Logger.Info("connected to peer", "peer", p.name, "protocol", version)
	}
	t.learnCluster(l, theirs.cluster)
	return time.Now(), t.pump(conn, stream, l)
}

// attach looks at the peer's versions again, since Require may have been called
// during the handshake.
func (t *Transport) attach(l *link, conn *net.TCPConn, raw syscall.RawConn, theirs hello) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	err := t.speaks.understands(theirs)
	if err == nil {
		l.attach(conn, raw, int(theirs.speaks.newest))
	}
	return err
}

func (t *Transport) learnCluster(l *link, theirs string) {
	l.setPeerCluster(theirs)
	l.checkCluster(t.clusterID())
}

// pump writes what flush leaves over, until the connection ends.
func (t *Transport) pump(conn, stream net.Conn, l *link) error {
	ended := make(chan error, 1)
	go func() { ended <- t.watch(conn, stream, l) }()
	var spare []byte
	for {
		var err error
		if spare, err = l.drain(stream, spare); err != nil {
			_ = conn.Close()
			if cause := <-ended; errors.Is(err, net.ErrClosed) {
				return cause
			}
			return err
		}
		select {
		case <-l.wake:
		case err := <-ended:
			return err
		}
	}
}

// watch reads the quiet direction, to notice the end of an idle connection
// and to hear of a cluster id that the peer did not know at the handshake.
func (t *Transport) watch(conn, stream net.Conn, l *link) error {
	for {
		id, err := readName(stream)
		if err != nil {
			_ = conn.Close()
			return err
		}
		t.learnCluster(l, id)
	}
}
