// Package proxy is a loopback TCP proxy that fails on demand.
//
// It never delivers a stream with a gap in it, just as TCP does not: bytes are
// either held and delivered late, or lost along with their connection.
package proxy

import (
	"errors"
	"io"
	"net"
	"sync"
	"testing"
	"time"
)

// Direction is a set of the two ways in which bytes travel.
type Direction uint8

const (
	Requests Direction = 1 << iota // from the side that connected
	Replies                        // from the target
	Both     = Requests | Replies
)

// Proxy forwards connections to one target. It is safe from any goroutine.
type Proxy struct {
	listener net.Listener
	target   string
	running  sync.WaitGroup

	mu       sync.Mutex
	changed  *sync.Cond
	links    map[*link]struct{}
	refusing bool
	held     Direction
	dropping bool
	dropped  int
	carried  int
}

// link is one proxied connection. The proxy's lock guards it.
type link struct {
	sockets []net.Conn
	gapped  bool // it has lost bytes
	closed  bool
}

// New starts a proxy that stops with the test. The target need not listen yet.
func New(t testing.TB, target string) *Proxy {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	p := &Proxy{listener: listener, target: target, links: map[*link]struct{}{}}
	p.changed = sync.NewCond(&p.mu)
	p.running.Go(p.accept)
	t.Cleanup(func() {
		_ = listener.Close()
		p.Cut()
		p.running.Wait()
	})
	return p
}

// Addr is the address to connect to instead of the target's.
func (p *Proxy) Addr() string { return p.listener.Addr().String() }

// Cut closes every connection, and each new one until Heal.
func (p *Proxy) Cut() {
	p.change(func() {
		p.refusing = true
		for l := range p.links {
			p.close(l)
		}
	})
}

// BlackHole lets nothing more through in a direction, not even the end of a
// connection. What was sent meanwhile arrives after Heal, unless Cut comes first.
func (p *Proxy) BlackHole(d Direction) { p.change(func() { p.held |= d }) }

// DropReplies discards what the target sends, while requests still reach it.
func (p *Proxy) DropReplies() { p.change(func() { p.dropping = true }) }

// Dropped counts the bytes that DropReplies has discarded.
func (p *Proxy) Dropped() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.dropped
}

// Carried counts the bytes passed on, in both directions.
func (p *Proxy) Carried() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.carried
}

// Heal ends every fault, and closes the connections that lost replies.
func (p *Proxy) Heal() {
	p.change(func() {
		p.refusing, p.held, p.dropping = false, 0, false
		for l := range p.links {
			if l.gapped {
				p.close(l)
			}
		}
	})
}

func (p *Proxy) change(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
	p.changed.Broadcast()
}

func (p *Proxy) close(l *link) {
	l.closed = true
	delete(p.links, l)
	for _, socket := range l.sockets {
		_ = socket.Close()
	}
}

// attach gives a socket to a link, and reports whether the link is still open.
func (p *Proxy) attach(l *link, socket net.Conn) (open bool) {
	p.change(func() {
		l.sockets, p.links[l] = append(l.sockets, socket), struct{}{}
		if open = !l.closed && !p.refusing; !open {
			p.close(l)
		}
	})
	return open
}

func (p *Proxy) accept() {
	for {
		client, err := p.listener.Accept()
		if err != nil {
			return
		}
		if l := new(link); p.attach(l, client) {
			p.running.Go(func() { p.serve(l, client.(*net.TCPConn)) })
		}
	}
}

func (p *Proxy) serve(l *link, client *net.TCPConn) {
	defer p.change(func() { p.close(l) })
	server, err := net.DialTimeout("tcp", p.target, 5*time.Second)
	if err != nil {
		p.admit(l, Replies, 0) // a black hole hides the refusal too
		return
	}
	if !p.attach(l, server) {
		return
	}
	var pumps sync.WaitGroup
	pumps.Go(func() { p.pump(l, Requests, client, server.(*net.TCPConn)) })
	p.pump(l, Replies, server.(*net.TCPConn), client)
	pumps.Wait()
}

// admit waits until n bytes may travel, and reports whether to deliver them.
func (p *Proxy) admit(l *link, d Direction, n int) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.held&d != 0 && !l.closed {
		p.changed.Wait()
	}
	if d == Replies && p.dropping && n > 0 {
		l.gapped = true
		p.dropped += n
		return false
	}
	if l.closed {
		return false
	}
	p.carried += n
	return true
}

func (p *Proxy) pump(l *link, d Direction, from, to *net.TCPConn) {
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		if p.admit(l, d, n) && n > 0 {
			if _, err := to.Write(buffer[:n]); err != nil {
				return // the other pump meets the same failure, and reports it in its turn
			}
		}
		if errors.Is(err, io.EOF) {
			_ = to.CloseWrite()
			return
		} else if err != nil {
			p.change(func() { p.close(l) })
			return
		}
	}
}
