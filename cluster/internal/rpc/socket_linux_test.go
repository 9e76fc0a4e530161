package rpc

import (
	"errors"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"
)

// blackHole makes the kernel drop every packet that reaches the node's present
// inbound connections.
func blackHole(t *testing.T, n *node) {
	t.Helper()
	await(t, "both inbound lanes", func() bool {
		n.Transport.mu.Lock()
		defer n.Transport.mu.Unlock()
		return len(n.inbound) == laneCount
	})
	n.Transport.mu.Lock()
	defer n.Transport.mu.Unlock()
	dropAll := unix.SockFprog{Len: 1, Filter: &unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K}}
	for _, in := range n.inbound {
		raw, err := in.conn.SyscallConn()
		if err != nil {
			t.Fatal(err)
		}
		var attachErr error
		err = raw.Control(func(fd uintptr) {
			attachErr = unix.SetsockoptSockFprog(int(fd), unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &dropAll)
		})
		if err := errors.Join(err, attachErr); err != nil {
			t.Skipf("this kernel has no socket filters: %v", err)
		}
	}
}

func TestDeadPathIsLeftAndBusyReceiverIsNot(t *testing.T) {
	release := make(chan struct{})
	var delivered atomic.Int64
	a, dead := start(t, Config{Node: "a"}), start(t, Config{Node: "dead"})
	busy := start(t, Config{Node: "busy", Receive: func(_ Sender, messages [][]byte) {
		select {
		case <-release:
			delivered.Add(int64(len(messages)))
		case <-t.Context().Done():
		}
	}})
	a.SetPeers(map[string]string{"dead": dead.Addr().String(), "busy": busy.Addr().String()})
	a.awaitConnected(t, "busy")
	const backlog = 32
	for range backlog {
		a.Send("busy", Data, make([]byte, 1<<20))
	}
	a.Flush()

	for _, lane := range []Lane{Data, Control} { // found by a keep-alive, then by unacknowledged data
		a.awaitConnected(t, "dead")
		blackHole(t, dead)
		await(t, "a new connection", func() bool {
			a.Send("dead", lane, nil)
			a.Flush()
			return len(dead.received[lane]) > 0
		})
	}
	close(release)
	await(t, "the busy receiver's backlog", func() bool { return delivered.Load() == backlog })
}
