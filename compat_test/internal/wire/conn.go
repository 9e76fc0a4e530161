package wire

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"syscall"
	"time"
)

// Conn is one client connection. It never retries and never reconnects.
type Conn struct {
	// Timeout bounds each read and write. It starts at 30 seconds.
	Timeout time.Duration

	conn net.Conn
	in   *bufio.Reader
}

// Dial connects to a TCP address. The connection speaks RESP2 until HELLO.
func Dial(addr string) (*Conn, error) {
	conn, err := net.DialTimeout("tcp", addr, 5*time.Second)
	if err != nil {
		return nil, err
	}
	return NewConn(conn), nil
}

// NewConn speaks the protocol over any connection.
func NewConn(conn net.Conn) *Conn {
	return &Conn{Timeout: 30 * time.Second, conn: conn, in: bufio.NewReader(conn)}
}

// Close ends the connection.
func (c *Conn) Close() { _ = c.conn.Close() }

// AppendCommand encodes a command, for pipelines that are sent with Write.
func AppendCommand(dst []byte, args ...string) []byte {
	dst = fmt.Appendf(dst, "*%d\r\n", len(args))
	for _, arg := range args {
		dst = fmt.Appendf(dst, "$%d\r\n%s\r\n", len(arg), arg)
	}
	return dst
}

// Write sends bytes as they are.
func (c *Conn) Write(b []byte) error {
	if err := c.conn.SetWriteDeadline(time.Now().Add(c.Timeout)); err != nil {
		return err
	}
	_, err := c.conn.Write(b)
	return err
}

// Send sends a command and does not wait for its reply.
func (c *Conn) Send(args ...string) error { return c.Write(AppendCommand(nil, args...)) }

// Receive reads the next reply or push. An error reply is a Value, not an error.
func (c *Conn) Receive() (Value, error) {
	if err := c.conn.SetReadDeadline(time.Now().Add(c.Timeout)); err != nil {
		return Value{}, err
	}
	return ReadValue(c.in)
}

// Do sends a command and reads the next reply.
func (c *Conn) Do(args ...string) (Value, error) {
	if err := c.Send(args...); err != nil {
		return Value{}, err
	}
	return c.Receive()
}

// IsClosed reports whether an error means that the server hung up.
func IsClosed(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}
