package resp

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"time"

	"github.com/copsedb/copse/internal/reply"
	"github.com/copsedb/copse/resp/internal/netio"
)

const (
	errMaxClients = "ERR max number of clients reached"
	errProtected  = "DENIED Redis is running in protected mode because protected mode is enabled and no password " +
		"is set for the default user. Copse then serves loopback clients only. To serve others, start it with " +
		"--requirepass, or with --protected-mode no on a network that you trust."

	acceptPause = 100 * time.Millisecond
	// maxTurningAway bounds the sockets that a listener keeps open only to give
	// them an error.
	maxTurningAway = 64
)

func (s *Server) accept(listener net.Listener, driver netio.Driver) {
	turningAway := make(chan struct{}, maxTurningAway)
	failing := false
	for {
		nc, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // out of descriptors, most likely
			if !failing {
				s.log.Warn("cannot accept connections", "err", err)
			}
			failing = true
			time.Sleep(acceptPause)
			continue
		}
		failing = false
		var problem string
		s.locked(func() { problem = s.admit(nc, driver) })
		if problem != "" {
			turningAway <- struct{}{}
			s.tasks.Go(func() {
				turnAway(nc, problem)
				<-turningAway
			})
		}
	}
}

// admit takes over nc, or returns the error to turn it away with.
func (s *Server) admit(nc net.Conn, driver netio.Driver) (problem string) {
	local, sure := isLocal(nc.RemoteAddr()), s.rulesCurrent()
	switch {
	case s.drained != nil:
		_ = nc.Close()
		return ""
	case int64(len(s.conns)) >= s.settings.MaxClients:
		s.counters.rejected++
		return errMaxClients
	case !local && sure && s.unprotected():
		s.counters.rejected++
		return errProtected
	}
	socket := nc
	if secured, ok := nc.(*tls.Conn); ok {
		socket, driver = secured.NetConn(), s.tlsDriver
		s.tasks.Go(func() { s.handshake(secured) })
	}
	if tcp, ok := socket.(*net.TCPConn); ok && s.settings.KeepAlive > 0 {
		idle := time.Duration(s.settings.KeepAlive) * time.Second
		// This fails only for a peer that is gone, or a period beyond the system's.
		_ = tcp.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true, Idle: idle, Interval: idle / 3, Count: 3})
	}
	addr, laddr := nc.RemoteAddr().String(), nc.LocalAddr().String()
	if _, ok := nc.(*net.UnixConn); ok { // as Redis shows them
		addr, laddr = laddr+":0", laddr+":0"
	}
	c := s.newConn(addr, laddr)
	c.local, c.unvetted = local, !local && !sure
	var err error
	if c.io, err = driver.Adopt(nc, c); err != nil {
		s.log.Warn("dropping a new connection", "err", err)
		return ""
	}
	c.stream = s.node.NewStream(c)
	s.conns[c.id] = c
	s.counters.connections++
	return ""
}

func isLocal(addr net.Addr) bool {
	tcp, ok := addr.(*net.TCPAddr)
	return ok && tcp.IP.IsLoopback() || addr.Network() == "unix"
}

// turnAway reads what the client has sent before it closes, because closing on
// unread input resets the connection and the client would not see the error.
func turnAway(nc net.Conn, problem string) {
	defer func() { _ = nc.Close() }()
	_ = nc.SetDeadline(time.Now().Add(acceptPause))
	if _, err := nc.Write(reply.Error(nil, problem)); err == nil {
		_, _ = io.Copy(io.Discard, nc)
	}
}
