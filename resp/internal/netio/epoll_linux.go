package netio

import (
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	epollReadSize = 64 << 10
	batchSize     = 256
	// groupSize is how much input is collected before any is delivered. Commands run
	// faster with no system call between them, and their keys are fetched together.
	groupSize = 16 << 10
	// maxBusy is how long the loop goes on without parking. Go looks at its own
	// sockets (the peers') only when it has nothing to run, or every 10 ms.
	maxBusy = 2 * time.Millisecond
)

// epoll serves every socket from one goroutine, and takes the lock once for
// each batch of ready sockets. It waits for its descriptor in Go's poller: to
// block in epoll_wait would keep the processor from other goroutines.
type epoll struct {
	mu      sync.Locker
	fd      int
	file    *os.File // fd, as Go's poller knows it
	nudge   int      // an eventfd that is watched by fd
	stopped chan struct{}

	conns []*epollConn // by descriptor, under mu

	// These belong to the loop.
	events  [batchSize]unix.EpollEvent
	ready   int
	parking bool
	awake   time.Time
	group   []input
	filled  int // of buf
	buf     [groupSize + epollReadSize]byte
}

// input is one read from a socket. It is empty at the end.
type input struct {
	conn *epollConn
	data []byte
}

// NewNative returns the fastest driver for plain sockets on this system.
func NewNative(mu sync.Locker) (Driver, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("creating an epoll instance: %w", err)
	}
	if err := unix.SetNonblock(fd, true); err != nil {
		return nil, errors.Join(fmt.Errorf("setting up epoll: %w", err), unix.Close(fd))
	}
	d := &epoll{
		mu: mu, fd: fd, file: os.NewFile(uintptr(fd), "epoll"),
		stopped: make(chan struct{}),
	}
	if d.nudge, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
		return nil, errors.Join(fmt.Errorf("creating an eventfd: %w", err), d.file.Close())
	}
	raw, err := d.file.SyscallConn()
	err = errors.Join(err,
		d.file.SetDeadline(time.Time{}), // fails unless Go's poller took the file
		unix.EpollCtl(fd, unix.EPOLL_CTL_ADD, d.nudge, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET, Fd: -1}))
	if err != nil {
		return nil, errors.Join(fmt.Errorf("setting up epoll: %w", err), d.file.Close(), unix.Close(d.nudge))
	}
	go d.run(raw)
	return d, nil
}

func (d *epoll) Name() string { return "epoll" }

func (d *epoll) Adopt(nc net.Conn, h Handler) (Conn, error) {
	fd, err := detach(nc)
	if err != nil {
		return nil, fmt.Errorf("taking over a socket: %w", err)
	}
	c := &epollConn{driver: d, fd: fd, handler: h}
	if err := c.watch(unix.EPOLLIN); err != nil {
		return nil, errors.Join(fmt.Errorf("watching a socket: %w", err), unix.Close(fd))
	}
	if fd >= len(d.conns) {
		d.conns = append(d.conns, make([]*epollConn, fd+1-len(d.conns))...)
	}
	d.conns[fd] = c
	return c, nil
}

// detach closes nc and returns a descriptor for its socket that Go's poller
// does not watch.
func detach(nc net.Conn) (int, error) {
	defer func() { _ = nc.Close() }()
	sc, ok := nc.(syscall.Conn)
	if !ok {
		return 0, fmt.Errorf("%T has no descriptor", nc)
	}
	raw, err := sc.SyscallConn()
	if err != nil {
		return 0, err
	}
	var fd int
	var dupErr error
	err = raw.Control(func(old uintptr) { fd, dupErr = unix.FcntlInt(old, unix.F_DUPFD_CLOEXEC, 0) })
	return fd, errors.Join(err, dupErr)
}

func (d *epoll) Close() error {
	err := d.file.Close()
	<-d.stopped
	return errors.Join(err, unix.Close(d.nudge))
}

func (d *epoll) run(raw syscall.RawConn) {
	defer close(d.stopped)
	poll := d.poll
	for raw.Read(poll) == nil {
		d.mu.Lock()
		for _, event := range d.events[:d.ready] {
			// The descriptor may have been closed or reused since the poll. That is
			// harmless: an event is only a reason to try a read or a write.
			if event.Fd >= 0 && d.conns[event.Fd] != nil {
				d.conns[event.Fd].serve(event.Events)
			}
			if d.filled >= groupSize {
				d.deliver()
			}
		}
		d.deliver()
		d.mu.Unlock()
	}
}

// deliver hands over the input that has been collected.
func (d *epoll) deliver() {
	if len(d.group) > 1 {
		for _, in := range d.group {
			in.conn.handler.Expect(in.data)
		}
	}
	for _, in := range d.group {
		switch {
		case in.conn.closed: // by another's command
		case len(in.data) > 0:
			in.conn.handler.Received(in.data)
		default:
			in.conn.handler.InputEnded()
		}
	}
	clear(d.group)
	d.group, d.filled = d.group[:0], 0
}

// poll collects events. If it returns false, the goroutine parks until there
// is a new one.
func (d *epoll) poll(uintptr) bool {
	if d.parking {
		d.parking, d.awake = false, time.Now()
	} else if time.Since(d.awake) > maxBusy {
		// Go's poller reports only changes, so sockets that are ready already
		// would not end the wait. The nudge does.
		one := uint64(1)
		_, _, errno := unix.RawSyscall(unix.SYS_WRITE, uintptr(d.nudge), uintptr(unsafe.Pointer(&one)), 8)
		if d.parking = errno == 0; d.parking {
			return false
		}
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(d.fd), uintptr(unsafe.Pointer(&d.events)), batchSize, 0, 0, 0)
	if errno != 0 { // interrupted: an empty batch, and another try
		d.ready = 0
		return true
	}
	d.ready, d.parking = int(n), n == 0
	return !d.parking
}
