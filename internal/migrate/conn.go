package migrate

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/reply"
)

const (
	dialTimeout = 5 * time.Second
	maxDepth    = 64
)

// Endpoint is a server and the way in.
type Endpoint struct {
	Addr, User, Password string
	TLS                  *tls.Config // nil for none
}

// conn is a RESP2 connection that never resends. Its reads and writes fail after
// the server has been silent for the timeout, or the context has ended.
type conn struct {
	socket  net.Conn
	r       *bufio.Reader
	timeout time.Duration
	detach  func() bool
}

func (e Endpoint) dial(ctx context.Context, timeout time.Duration) (*conn, error) {
	plain := &net.Dialer{Timeout: dialTimeout}
	dial := plain.DialContext
	if e.TLS != nil {
		dial = (&tls.Dialer{NetDialer: plain, Config: e.TLS}).DialContext
	}
	socket, err := dial(ctx, "tcp", e.Addr)
	if err != nil {
		return nil, err
	}
	c := &conn{socket: socket, timeout: timeout, detach: context.AfterFunc(ctx, func() { _ = socket.Close() })}
	c.r = bufio.NewReaderSize(c, bufferSize)
	if e.User != "" {
		_, err = c.call("AUTH", e.User, e.Password)
	} else if e.Password != "" {
		_, err = c.call("AUTH", e.Password)
	}
	if err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c *conn) close() {
	c.detach()
	_ = c.socket.Close() // every reply that matters has been read
}

func (c *conn) Read(p []byte) (int, error) {
	if err := c.socket.SetReadDeadline(time.Now().Add(c.timeout)); err != nil {
		return 0, err
	}
	return c.socket.Read(p)
}

func (c *conn) write(p []byte) error {
	for piece := range slices.Chunk(p, batchBytes) {
		if err := c.socket.SetWriteDeadline(time.Now().Add(c.timeout)); err != nil {
			return err
		}
		if _, err := c.socket.Write(piece); err != nil {
			return err
		}
	}
	return nil
}

func (c *conn) send(args ...string) error { return c.write(appendCommand(nil, words(args...))) }

// call returns a command's reply. An error reply is the error.
func (c *conn) call(args ...string) (answer, error) {
	if err := c.send(args...); err != nil {
		return answer{}, err
	}
	a, err := readAnswer(c.r, maxDepth)
	if err == nil && a.failed() {
		err = a
	}
	return a, err
}

func appendCommand(dst []byte, args [][]byte) []byte {
	dst = reply.Array(dst, len(args))
	for _, arg := range args {
		dst = reply.Bulk(dst, arg)
	}
	return dst
}

// answer is a reply. A null is an empty one.
type answer struct {
	kind  byte
	text  []byte
	items []answer
}

func (a answer) Error() string { return string(a.text) }

func (a answer) failed() bool { return a.kind == '-' }

func (a answer) is(prefix string) bool { return bytes.HasPrefix(a.text, []byte(prefix)) }

// field finds a value in the reply of INFO.
func (a answer) field(name string) string {
	_, rest, _ := strings.Cut(string(a.text), "\n"+name+":")
	value, _, _ := strings.Cut(rest, "\r")
	return value
}

// readLine passes over the bare newlines with which a master shows that it is alive.
func readLine(r *bufio.Reader) (line []byte, err error) {
	for len(line) == 0 && err == nil {
		line, err = r.ReadSlice('\n')
		line = bytes.TrimRight(line, "\r\n")
	}
	return line, err
}

func readAnswer(r *bufio.Reader, depth int) (answer, error) {
	line, err := readLine(r)
	if err != nil {
		return answer{}, err
	}
	a := answer{kind: line[0]}
	n, isNumber := command.ParseInt(line[1:])
	switch {
	case a.kind == '+' || a.kind == '-' || a.kind == ':':
		a.text = bytes.Clone(line[1:])
	case a.kind == '$' && isNumber:
		a.text, err = io.ReadAll(io.LimitReader(r, n))
		if n >= 0 && err == nil {
			_, err = r.Discard(len("\r\n"))
		}
	case a.kind == '*' && isNumber && depth > 0:
		for ; n > 0 && err == nil; n-- {
			var item answer
			item, err = readAnswer(r, depth-1)
			a.items = append(a.items, item)
		}
	default:
		err = fmt.Errorf("%.40q is not a reply of a Redis server", line)
	}
	return a, err
}

// readSnapshot passes read the snapshot that follows SYNC or PSYNC. It comes
// after its size, or else, with size 0, between two copies of a mark.
func (c *conn) readSnapshot(read func(r io.Reader, size int64) error) error {
	line, err := readLine(c.r)
	if err != nil {
		return err
	}
	if mark, marked := strings.CutPrefix(string(line), "$EOF:"); marked {
		if err := read(c.r, 0); err != nil {
			return err
		}
		if end, err := c.r.Peek(len(mark)); string(end) != mark {
			return errors.Join(errors.New("the snapshot lacks its end mark"), err)
		}
		_, err := c.r.Discard(len(mark))
		return err
	}
	size, ok := command.ParseInt(line[1:])
	if line[0] != '$' || !ok {
		return fmt.Errorf("asking for a snapshot: %.200s", line[1:])
	}
	body := &io.LimitedReader{R: c.r, N: size}
	if err := read(body, size); err != nil || body.N == 0 {
		return err
	}
	return errors.New("the snapshot is shorter than announced")
}
