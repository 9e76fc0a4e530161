package load

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// poller serves all links from one thread, with one read and one write per
// batch. It is level-triggered, so it never reads just to be told EAGAIN.
type poller struct {
	*run
	epoll   int
	sockets []socket // parallel to links
}

type socket struct {
	fd      int
	sent    int  // bytes of the link's out
	blocked bool // waiting for room to write
}

func driveNative(ctx context.Context, r *run) error {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return fmt.Errorf("creating a poller: %w", err)
	}
	p := &poller{run: r, epoll: epoll}
	defer p.close()
	for _, l := range r.links {
		if err := p.adopt(l); err != nil {
			return fmt.Errorf("polling a connection: %w", err)
		}
	}
	r.begin()
	for _, l := range r.links {
		if err := p.send(l); err != nil {
			return fmt.Errorf("writing to %s: %w", l.addr, err)
		}
	}
	return p.loop(ctx)
}

// adopt takes the socket from Go's poller, which would wake for every reply.
func (p *poller) adopt(l *link) error {
	raw, err := l.conn.(*net.TCPConn).SyscallConn()
	if err != nil {
		return err
	}
	var fd int
	failure := raw.Control(func(old uintptr) { fd, err = unix.FcntlInt(old, unix.F_DUPFD_CLOEXEC, 0) })
	if failure != nil || err != nil {
		return errors.Join(failure, err)
	}
	p.sockets = append(p.sockets, socket{fd: fd})
	return errors.Join(l.conn.Close(), p.watch(unix.EPOLL_CTL_ADD, l))
}

func (p *poller) watch(operation int, l *link) error {
	event := unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(l.index)}
	if p.sockets[l.index].blocked {
		event.Events |= unix.EPOLLOUT
	}
	return unix.EpollCtl(p.epoll, operation, p.sockets[l.index].fd, &event)
}

func (p *poller) close() {
	for _, s := range p.sockets {
		_ = unix.Close(s.fd)
	}
	_ = unix.Close(p.epoll)
}

func (p *poller) loop(ctx context.Context) error {
	events := make([]unix.EpollEvent, len(p.links))
	buffer := make([]byte, 64<<10)
	var tickAt time.Duration
	for !p.over() {
		n, err := unix.EpollWait(p.epoll, events, int(tickEvery.Milliseconds()))
		if err != nil && !errors.Is(err, unix.EINTR) {
			return fmt.Errorf("polling: %w", err)
		}
		for _, event := range events[:max(n, 0)] {
			if err := p.serve(p.links[event.Fd], event.Events, buffer); err != nil {
				return err
			}
		}
		if now := p.now(); now >= tickAt {
			tickAt = now + tickEvery
			if err := p.tick(ctx, now); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p *poller) serve(l *link, events uint32, buffer []byte) error {
	if events&unix.EPOLLOUT != 0 {
		if err := p.send(l); err != nil {
			return fmt.Errorf("writing to %s: %w", l.addr, err)
		}
	}
	if events == unix.EPOLLOUT {
		return nil
	}
	n, errno := transfer(unix.SYS_RECVFROM, p.sockets[l.index].fd, buffer, 0)
	switch {
	case errno == unix.EAGAIN:
		return nil
	case errno != 0:
		return fmt.Errorf("reading from %s: %w", l.addr, errno)
	case n == 0:
		return fmt.Errorf("reading from %s: %w", l.addr, io.EOF)
	}
	reissued, err := p.receive(l, buffer[:n], p.now())
	if !reissued {
		return err
	}
	for _, l := range l.client.links {
		p.sockets[l.index].sent = 0
		if err := p.send(l); err != nil {
			return fmt.Errorf("writing to %s: %w", l.addr, err)
		}
	}
	return nil
}

func (p *poller) send(l *link) error {
	s := &p.sockets[l.index]
	if s.sent < len(l.out) {
		n, errno := transfer(unix.SYS_SENDTO, s.fd, l.out[s.sent:], unix.MSG_NOSIGNAL)
		if errno == 0 {
			s.sent += n
		} else if errno != unix.EAGAIN {
			return errno
		}
	}
	if blocked := s.sent < len(l.out); blocked != s.blocked {
		s.blocked = blocked
		return p.watch(unix.EPOLL_CTL_MOD, l)
	}
	return nil
}

// transfer bypasses the scheduler, which is safe since the socket never blocks.
func transfer(call uintptr, fd int, data []byte, flags uintptr) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&data[0])), uintptr(len(data)), flags, 0, 0)
	return int(n), errno
}
