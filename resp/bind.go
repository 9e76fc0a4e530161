package resp

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strconv"
	"strings"
	"syscall"

	"github.com/copsedb/copse/resp/internal/settings"
)

// listen opens the plain port, the TLS port and the Unix socket, in that order.
func (s *Server) listen() error {
	if err := s.listenTCP("port", nil); err != nil {
		return fmt.Errorf("opening the client port: %w", err)
	}
	if err := s.listenTCP("tls-port", s.clientTLS()); err != nil {
		return fmt.Errorf("opening the TLS port: %w", err)
	}
	if err := s.listenUnix(); err != nil {
		return fmt.Errorf("opening the Unix socket: %w", err)
	}
	if len(s.listeners) == 0 {
		return errors.New(`configured to listen nowhere: port 0 turns TCP off, and port "any" takes a free one`)
	}
	return nil
}

// listenTCP binds every address, all to the same port.
func (s *Server) listenTCP(portName string, secure *tls.Config) error {
	addresses, before := s.settings.Words("bind"), len(s.listeners)
	if s.settings.Text(portName) == "0" || len(addresses) == 0 {
		return nil
	}
	anyPort := s.settings.Text(portName) == settings.AnyPort
	config := net.ListenConfig{KeepAlive: -1} // admit sets it
	for _, address := range addresses {
		host, optional := strings.CutPrefix(address, "-")
		network := "tcp4"
		if strings.Contains(host, ":") {
			network = "tcp6"
		}
		if host == "*" || host == "::*" {
			host = ""
		}
		port := strconv.FormatInt(s.settings.Int(portName), 10)
		listener, err := config.Listen(context.Background(), network, net.JoinHostPort(host, port))
		switch {
		case err == nil:
			s.settings = s.settings.With(portName, strconv.Itoa(listener.Addr().(*net.TCPAddr).Port))
			if secure != nil {
				listener = tls.NewListener(listener, secure)
			}
			s.listeners = append(s.listeners, listener)
		case optional && (anyPort || !errors.Is(err, syscall.EADDRINUSE)):
			s.log.Debug("skipping an optional address", "err", err)
		default:
			return err
		}
	}
	if len(s.listeners) == before {
		return fmt.Errorf("none of %q is available", addresses)
	}
	return nil
}

func (s *Server) listenUnix() error {
	path := s.settings.Path("unixsocket")
	if path == "" {
		return nil
	}
	if err := removeStaleSocket(path); err != nil {
		return err
	}
	mode, _ := strconv.ParseUint(s.settings.Text("unixsocketperm"), 8, 9) // it was checked when it was set
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		// Linux makes the file with the socket's mode, so it is never more open than
		// was asked. Other systems refuse, and rely on the Chmod below.
		return raw.Control(func(fd uintptr) {
			if mode != 0 {
				_ = syscall.Fchmod(int(fd), uint32(mode))
			}
		})
	}}
	listener, err := config.Listen(context.Background(), "unix", path)
	if err != nil {
		return err
	}
	s.listeners = append(s.listeners, listener)
	if mode == 0 {
		return nil
	}
	return os.Chmod(path, fs.FileMode(mode))
}

// removeStaleSocket clears away what a killed server left, and nothing else.
func removeStaleSocket(path string) error {
	if info, _ := os.Lstat(path); info == nil || info.Mode().Type() != fs.ModeSocket {
		return nil // binding says what is wrong, if anything is
	}
	nc, err := net.Dial("unix", path)
	if errors.Is(err, syscall.ECONNREFUSED) {
		return os.Remove(path)
	}
	if err == nil {
		return nc.Close()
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
