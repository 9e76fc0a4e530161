package resp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"syscall"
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

// listen binds every address. Port 0 takes a free port, the same one for all.
func (s *Server) listen() error {
	anyPort := s.settings.Port == 0
	config := net.ListenConfig{KeepAlive: -1} // admit sets it
	for _, address := range s.settings.Bind {
		host, optional := strings.CutPrefix(address, "-")
		network := "tcp4"
		if strings.Contains(host, ":") {
			network = "tcp6"
		}
		if host == "*" || host == "::*" {
			host = ""
		}
		listener, err := config.Listen(context.Background(), network, net.JoinHostPort(host, strconv.FormatInt(s.settings.Port, 10)))
		switch {
		case err == nil:
			s.listeners = append(s.listeners, listener)
			s.settings.Port = int64(listener.Addr().(*net.TCPAddr).Port)
		case optional && (anyPort || !errors.Is(err, syscall.EADDRINUSE)):
			s.log.Debug("skipping an optional address", "err", err)
		default:
			return fmt.Errorf("opening the client port: %w", err)
		}
	}
	if len(s.listeners) == 0 {
		return fmt.Errorf("opening the client port: none of %q is available", s.settings.Bind)
	}
	return nil
}

func (s *Server) closeListeners() error {
	var err error
	for _, listener := range s.listeners {
		err = errors.Join(err, listener.Close())
	}
	return err
}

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
	switch {
	case s.drained != nil:
		_ = nc.Close()
		return ""
	case int64(len(s.conns)) >= s.settings.MaxClients:
		s.counters.rejected++
		return errMaxClients
	case s.settings.ProtectedMode && s.settings.Password == "" && !isLocal(nc.RemoteAddr()):
		s.counters.rejected++
		return errProtected
	}
	if tcp, ok := nc.(*net.TCPConn); ok && s.settings.KeepAlive > 0 {
		idle := time.Duration(s.settings.KeepAlive) * time.Second
		// This fails only for a peer that is gone, or a period beyond the system's.
		_ = tcp.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true, Idle: idle, Interval: idle / 3, Count: 3})
	}
	c := s.newConn(nc.RemoteAddr().String(), nc.LocalAddr().String())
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
	return ok && tcp.IP.IsLoopback()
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
