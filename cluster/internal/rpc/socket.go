package rpc

import (
	"net"
	"time"
)

// deadPath is how long a control connection may go unacknowledged.
const deadPath = 2 * time.Second

// establish lifts the handshake's deadline and has the kernel watch the path.
// The data lane gets keep-alives alone: a limit on unacknowledged data would
// also end a connection whose receiver is only too busy to read.
//
// A sandboxed kernel may refuse these options. The connection still works
// then, and a dead path is noticed later.
func establish(conn *net.TCPConn, lane Lane) error {
	probes := net.KeepAliveConfig{Enable: true, Idle: time.Second, Interval: time.Second, Count: 5}
	if lane == Control {
		probes.Count = 1
		raw, err := conn.SyscallConn()
		if err != nil {
			return err
		}
		_ = raw.Control(func(fd uintptr) { _ = limitUnacknowledged(int(fd), deadPath) })
	}
	_ = conn.SetKeepAliveConfig(probes)
	return conn.SetDeadline(time.Time{})
}

// abort closes a connection and discards what it has not delivered, so that
// old messages do not turn up when a partition heals.
func abort(conn *net.TCPConn) {
	_ = conn.SetLinger(0)
	_ = conn.Close()
}
