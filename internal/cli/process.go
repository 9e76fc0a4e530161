package cli

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"syscall"
)

// daemonVariable marks the process that daemonize has started. It reports how
// its start went on descriptor 3.
const (
	daemonVariable = "COPSE_DAEMON"
	daemonReady    = "ready"
)

// logFile opens its file for each line, as Redis does, so that rotating the
// file needs no signal.
type logFile string

func (path logFile) Write(p []byte) (int, error) {
	f, err := os.OpenFile(string(path), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o640)
	if err != nil {
		return 0, err
	}
	n, err := f.Write(p)
	return n, errors.Join(err, f.Close())
}

// writePIDFile returns what removes the file again. As in Redis, a failure does
// not stop the server.
func writePIDFile(path string, log *slog.Logger) (remove func()) {
	if path == "" {
		return func() {}
	}
	if err := os.WriteFile(path, fmt.Appendln(nil, os.Getpid()), 0o644); err != nil {
		log.Warn("cannot write the pidfile", "err", err)
		return func() {}
	}
	return func() { _ = os.Remove(path) }
}

// systemd is the socket on which it takes notifications, or "" if it does not
// supervise this process.
type systemd string

func findSystemd(supervised string, log *slog.Logger) systemd {
	socket := os.Getenv("NOTIFY_SOCKET")
	switch {
	case supervised == "no":
		return ""
	case supervised == "upstart":
		log.Warn("ignoring supervised upstart: only systemd is supported")
		return ""
	case supervised == "systemd" && socket == "":
		log.Warn("supervised is systemd, but NOTIFY_SOCKET is not set")
	}
	return systemd(socket)
}

func (socket systemd) notify(state string, log *slog.Logger) {
	if socket == "" {
		return
	}
	conn, err := net.Dial("unixgram", string(socket))
	if err == nil {
		_, err = io.WriteString(conn, state)
		err = errors.Join(err, conn.Close())
	}
	if err != nil {
		log.Warn("cannot notify systemd", "err", err)
	}
}

// daemonize runs this command line again in a session of its own, and returns
// once that process listens, or with the reason why it does not.
func daemonize() error {
	program, err := os.Executable()
	if err != nil {
		return err
	}
	r, w, err := os.Pipe()
	if err != nil {
		return err
	}
	defer func() { _ = r.Close() }()
	child := exec.Command(program, os.Args[1:]...)
	child.Env = append(os.Environ(), daemonVariable+"=1")
	child.ExtraFiles = []*os.File{w}
	child.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := errors.Join(child.Start(), w.Close()); err != nil {
		return fmt.Errorf("starting the daemon: %w", err)
	}
	report, err := io.ReadAll(r)
	if string(report) == daemonReady {
		return child.Process.Release()
	}
	if exit := child.Wait(); len(report) == 0 {
		return fmt.Errorf("the daemon has stopped: %w", errors.Join(err, exit))
	}
	return errors.New(string(report))
}

func isDaemon() bool { return os.Getenv(daemonVariable) != "" }

// reportStart tells the process that is waiting in daemonize, if there is one.
func reportStart(err error) {
	if !isDaemon() {
		return
	}
	report := daemonReady
	if err != nil {
		report = err.Error()
	}
	pipe := os.NewFile(3, "parent")
	_, _ = pipe.WriteString(report) // it may have been killed
	_ = pipe.Close()
}
