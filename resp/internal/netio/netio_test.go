package netio

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"runtime"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// echo sends its input back, and closes when the input has ended and is sent.
type echo struct {
	mu       sync.Mutex
	conn     Conn
	received int
	ended    bool
	closed   chan struct{}
}

func (e *echo) Expect([]byte) {}

func (e *echo) Received(p []byte) {
	e.received += len(p)
	e.conn.Write(p)
	e.conn.Flush()
}

func (e *echo) InputEnded() {
	e.ended = true
	e.Sent()
}

func (e *echo) Sent() {
	if e.ended && e.conn.Pending() == 0 {
		e.conn.Close()
		close(e.closed)
	}
}

func (e *echo) locked(f func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	f()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eachDriver(t *testing.T, test func(*testing.T, *echo, *net.TCPConn)) {
	for name, open := range map[string]func(sync.Locker) (Driver, error){
		"native":   NewNative,
		"portable": func(mu sync.Locker) (Driver, error) { return NewPortable(mu), nil },
	} {
		t.Run(name, func(t *testing.T) {
			e := &echo{closed: make(chan struct{})}
			driver, err := open(&e.mu)
			must(t, err)
			listener, err := net.Listen("tcp", "127.0.0.1:0")
			must(t, err)
			client, err := net.Dial("tcp", listener.Addr().String())
			must(t, err)
			must(t, client.SetDeadline(time.Now().Add(time.Minute)))
			accepted, err := listener.Accept()
			must(t, err)
			e.locked(func() { e.conn, err = driver.Adopt(accepted, e) })
			must(t, err)
			t.Cleanup(func() {
				e.locked(e.conn.Close)
				_ = client.Close()
				must(t, listener.Close())
				must(t, driver.Close())
			})
			test(t, e, client.(*net.TCPConn))
		})
	}
}

func TestWriteEverythingThenRead(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	sent := make([]byte, 16<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	eachDriver(t, func(t *testing.T, _ *echo, client *net.TCPConn) {
		_, err := client.Write(sent)
		must(t, err)
		must(t, client.CloseWrite())
		got, err := io.ReadAll(client)
		must(t, err)
		if !bytes.Equal(got, sent) {
			t.Fatalf("%d bytes came back as %d others", len(sent), len(got))
		}
	})
}

func TestPeerVanishesWithOutputPending(t *testing.T) {
	eachDriver(t, func(t *testing.T, e *echo, client *net.TCPConn) {
		_, err := client.Write(make([]byte, 16<<20))
		must(t, err)
		must(t, client.Close())
		<-e.closed
	})
}

func TestPausedReading(t *testing.T) {
	eachDriver(t, func(t *testing.T, e *echo, client *net.TCPConn) {
		e.locked(func() { e.conn.SetReading(false) })
		must(t, client.SetWriteDeadline(time.Now().Add(100*time.Millisecond)))
		sent, _ := client.Write(make([]byte, 32<<20))
		e.locked(func() {
			if e.received > portableReadSize {
				t.Errorf("%d bytes were delivered during the pause", e.received)
			}
			e.conn.SetReading(true)
		})
		_, err := io.ReadFull(client, make([]byte, sent))
		must(t, err)
	})
}

func TestCloseWriteLeavesInputOpen(t *testing.T) {
	eachDriver(t, func(t *testing.T, e *echo, client *net.TCPConn) {
		e.locked(e.conn.CloseWrite)
		if n, err := client.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
			t.Fatalf("read %d bytes, %v; want EOF", n, err)
		}
		must(t, client.Close())
		<-e.closed
	})
}
