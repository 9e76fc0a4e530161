package rpc

import (
	"net"
	"sync"
	"syscall"
)

// link is the queue of one lane to one peer, and its current connection.
type link struct {
	lane   Lane
	wake   chan struct{} // there is something for the link's goroutine to write
	redial chan struct{} // the peer is back: skip the pause
	// writeNow is l.writeOnce, bound once so that flush does not allocate.
	writeNow func(fd uintptr) bool
	// warned is whether the log last showed this link as down. Only its goroutine uses it.
	warned bool

	mu sync.Mutex
	// open is whether messages are taken: while connected, and during a dial
	// that is likely to succeed, so that a peer's first request gets its reply.
	open        bool
	conn        *net.TCPConn
	raw         syscall.RawConn
	peerCluster string
	peerNewest  int    // the newest protocol version that the peer speaks
	queue       []byte // frames
	sent        int    // queue[:sent] is written already
	busy        bool   // the link's goroutine does the writing until the queue is empty
}

func newLink(lane Lane) *link {
	l := &link{lane: lane, open: true, wake: make(chan struct{}, 1), redial: make(chan struct{}, 1)}
	l.writeNow = l.writeOnce
	return l
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (l *link) enqueue(message []byte) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.open || len(l.queue)-l.sent > l.lane.queueLimit() {
		return false
	}
	l.queue = appendFrame(l.queue, message)
	return true
}

// flush writes in the caller what the socket takes at once, which is usually
// everything and saves waking a goroutine.
func (l *link) flush() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.queue) == 0 || l.conn == nil || l.busy {
		return
	}
	if l.raw != nil { // under TLS, all is left to the link's goroutine
		_ = l.raw.Write(l.writeNow) // the link's goroutine meets any error again
	}
	if l.sent == len(l.queue) {
		l.queue, l.sent = recycle(l.queue), 0
		return
	}
	l.busy = true
	signal(l.wake)
}

func (l *link) writeOnce(fd uintptr) bool {
	if n, err := syscall.Write(int(fd), l.queue[l.sent:]); err == nil {
		l.sent += n
	}
	return true
}

func recycle(buf []byte) []byte {
	if cap(buf) > keptBuffer {
		return nil
	}
	return buf[:0]
}

// drain writes until the queue is empty. It swaps the queue with spare so that
// senders go on meanwhile, and returns the buffer that is left over.
func (l *link) drain(conn net.Conn, spare []byte) ([]byte, error) {
	for {
		l.mu.Lock()
		frames, sent := l.queue, l.sent
		l.busy = len(frames) > 0
		if !l.busy {
			l.mu.Unlock()
			return spare, nil
		}
		l.queue, l.sent = spare, 0
		l.mu.Unlock()
		if _, err := conn.Write(frames[sent:]); err != nil {
			return nil, err
		}
		spare = recycle(frames)
	}
}

func (l *link) attach(conn *net.TCPConn, raw syscall.RawConn, peerNewest int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.open, l.conn, l.raw, l.peerNewest = true, conn, raw, peerNewest
}

// detach drops the queue, whose first frame may be half written.
func (l *link) detach() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.open, l.conn, l.raw, l.peerCluster = false, nil, nil, ""
	l.queue, l.sent, l.busy = nil, 0, false
}

// expectPeer dials at once if the link is down.
func (l *link) expectPeer() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.conn == nil {
		l.open = true
		signal(l.redial)
	}
}

// hangUp closes the current connection, if any. The link dials again.
func (l *link) hangUp() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.conn != nil {
		abort(l.conn)
	}
}

func (l *link) checkVersion(oldest int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.conn != nil && l.peerNewest < oldest {
		abort(l.conn)
	}
}

func (l *link) setPeerCluster(id string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.peerCluster = id
}

func (l *link) checkCluster(ours string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.conn != nil && clustersDiffer(ours, l.peerCluster) {
		abort(l.conn)
	}
}
