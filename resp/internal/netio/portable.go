package netio

import (
	"net"
	"sync"
	"syscall"

	"github.com/copsedb/copse/resp/internal/fifo"
)

const (
	portableReadSize = 16 << 10
	// portableWriteSize bounds a write, so that Pending follows a slow reader.
	portableWriteSize = 256 << 10
)

// NewPortable returns a driver that takes any net.Conn, and gives each a
// goroutine to read and another to write.
func NewPortable(mu sync.Locker) Driver { return &portable{mu: mu} }

type portable struct {
	mu      sync.Locker
	running sync.WaitGroup
}

func (d *portable) Name() string { return "goroutines" }

func (d *portable) Adopt(nc net.Conn, h Handler) (Conn, error) {
	c := &portableConn{
		mu: d.mu, nc: nc, handler: h,
		resume: make(chan struct{}, 1), flush: make(chan struct{}, 1), done: make(chan struct{}),
	}
	d.running.Go(c.readLoop)
	d.running.Go(c.writeLoop)
	d.running.Go(func() {
		// Closing can block (TLS sends an alert), so it is not done under the lock.
		<-c.done
		_ = nc.Close()
	})
	return c, nil
}

func (d *portable) Close() error {
	d.running.Wait()
	return nil
}

type portableConn struct {
	mu                  sync.Locker
	nc                  net.Conn
	handler             Handler
	resume, flush, done chan struct{}

	queued  fifo.Queue
	sending fifo.Queue // only writeLoop changes it, unless it is empty

	paused, broken, endOutput, closed bool
}

func signal(ch chan struct{}) {
	select {
	case ch <- struct{}{}:
	default:
	}
}

func (c *portableConn) wait(ch chan struct{}) bool {
	select {
	case <-ch:
		return true
	case <-c.done:
		return false
	}
}

func (c *portableConn) readLoop() {
	buf := make([]byte, portableReadSize)
	for {
		n, err := c.nc.Read(buf)
		c.mu.Lock()
		if n > 0 && !c.closed {
			c.handler.Received(buf[:n])
		}
		if err != nil && !c.closed {
			c.handler.InputEnded()
		}
		paused := c.paused
		c.mu.Unlock()
		if err != nil {
			return
		}
		for paused {
			if !c.wait(c.resume) {
				return
			}
			c.mu.Lock()
			paused = c.paused
			c.mu.Unlock()
		}
	}
}

func (c *portableConn) writeLoop() {
	for c.wait(c.flush) {
		chunk, end := c.nextChunk(0, nil)
		for len(chunk) > 0 {
			chunk, end = c.nextChunk(c.nc.Write(chunk))
		}
		if end {
			if half, ok := c.nc.(interface{ CloseWrite() error }); ok {
				_ = half.CloseWrite() // the peer may be gone already
			}
			return
		}
	}
}

// nextChunk records the outcome of a write and returns what to write next.
func (c *portableConn) nextChunk(written int, err error) (chunk []byte, end bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return nil, false
	}
	c.sending.Drop(written)
	if err != nil {
		c.broken, c.sending, c.queued = true, fifo.Queue{}, fifo.Queue{}
	}
	if written > 0 || err != nil {
		c.handler.Sent()
	}
	if c.sending.Len() == 0 {
		c.sending, c.queued = c.queued, c.sending
	}
	return c.sending.Bytes()[:min(c.sending.Len(), portableWriteSize)], c.endOutput
}

func (c *portableConn) Write(p []byte) {
	if !c.broken && !c.closed {
		c.queued.Append(p)
	}
}

func (c *portableConn) Flush() {
	if c.queued.Len() > 0 {
		signal(c.flush)
	}
}

func (c *portableConn) Pending() int { return c.queued.Len() + c.sending.Len() }

func (c *portableConn) SetReading(on bool) {
	if on && c.paused {
		signal(c.resume)
	}
	c.paused = !on
}

func (c *portableConn) Trim() {
	c.queued.Trim()
	c.sending.Trim()
}

func (c *portableConn) FD() int {
	fd := -1
	if sc, ok := c.nc.(syscall.Conn); ok {
		if raw, err := sc.SyscallConn(); err == nil {
			_ = raw.Control(func(f uintptr) { fd = int(f) })
		}
	}
	return fd
}

func (c *portableConn) CloseWrite() {
	c.endOutput = true
	signal(c.flush)
}

func (c *portableConn) Close() {
	if !c.closed {
		c.closed, c.sending, c.queued = true, fifo.Queue{}, fifo.Queue{}
		close(c.done)
	}
}
