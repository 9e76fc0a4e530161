package netio

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/copsedb/copse/resp/internal/fifo"
)

type epollConn struct {
	driver  *epoll
	fd      int
	handler Handler
	out     fifo.Queue
	watched uint32 // the events asked of epoll

	full                          bool // the socket took less than it was offered
	paused, ended, broken, closed bool
}

// transfer is recv or send. Neither blocks, so the scheduler need not be told.
func transfer(call uintptr, fd int, p []byte, flags uintptr) (int, unix.Errno) {
	for {
		n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), flags, 0, 0)
		if errno == 0 {
			return int(n), 0
		}
		if errno != unix.EINTR {
			return 0, errno
		}
	}
}

func (c *epollConn) serve(events uint32) {
	const failed = unix.EPOLLERR | unix.EPOLLHUP
	if events&(unix.EPOLLOUT|failed) != 0 && c.full {
		c.full = false
		c.Flush()
		c.handler.Sent()
	}
	if events&(unix.EPOLLIN|failed) == 0 || c.paused || c.ended || c.closed {
		return
	}
	d := c.driver
	buf := d.buf[d.filled:][:epollReadSize]
	n, errno := transfer(unix.SYS_RECVFROM, c.fd, buf, unix.MSG_DONTWAIT)
	if errno == unix.EAGAIN {
		return
	}
	if n == 0 {
		c.ended = true
		c.rewatch()
	}
	d.group, d.filled = append(d.group, input{c, buf[:n]}), d.filled+n
}

func (c *epollConn) Write(p []byte) {
	if !c.broken && !c.closed {
		c.out.Append(p)
	}
}

func (c *epollConn) Flush() {
	if c.full || c.out.Len() == 0 {
		return
	}
	n, errno := transfer(unix.SYS_SENDTO, c.fd, c.out.Bytes(), unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL)
	c.out.Drop(n)
	if errno != 0 && errno != unix.EAGAIN {
		c.broken, c.out = true, fifo.Queue{}
	}
	c.full = c.out.Len() > 0
	c.rewatch()
}

func (c *epollConn) Pending() int { return c.out.Len() }

func (c *epollConn) SetReading(on bool) {
	c.paused = !on
	c.rewatch()
}

func (c *epollConn) rewatch() {
	var events uint32
	if !c.paused && !c.ended {
		events |= unix.EPOLLIN
	}
	if c.full {
		events |= unix.EPOLLOUT
	}
	if !c.closed && c.watch(events) != nil {
		// The kernel is out of memory or watches. Hang up rather than leave the
		// peer waiting; the next call tries again.
		_ = unix.Shutdown(c.fd, unix.SHUT_RDWR)
	}
}

func (c *epollConn) watch(events uint32) error {
	op := unix.EPOLL_CTL_MOD
	switch {
	case events == c.watched:
		return nil
	case events == 0:
		// A hang-up is reported whatever the mask says, and would spin the loop.
		op = unix.EPOLL_CTL_DEL
	case c.watched == 0:
		op = unix.EPOLL_CTL_ADD
	}
	if err := unix.EpollCtl(c.driver.fd, op, c.fd, &unix.EpollEvent{Events: events, Fd: int32(c.fd)}); err != nil {
		return err
	}
	c.watched = events
	return nil
}

func (c *epollConn) Trim() { c.out.Trim() }

func (c *epollConn) FD() int { return c.fd }

func (c *epollConn) CloseWrite() {
	if !c.closed {
		_ = unix.Shutdown(c.fd, unix.SHUT_WR) // the peer may be gone already
	}
}

func (c *epollConn) Close() {
	if c.closed {
		return
	}
	c.closed, c.full, c.out = true, false, fifo.Queue{}
	c.driver.conns[c.fd] = nil
	// Closing alone would leave the watch in place while a forked child has a
	// copy of the descriptor.
	_ = c.watch(0)
	_ = unix.Close(c.fd)
}
