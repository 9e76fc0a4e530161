// Package netio moves bytes between sockets and the code that serves them.
//
// A driver is given its owner's lock. It holds that lock whenever it calls a
// Handler, and the owner holds it whenever it calls a Conn. No method of a Conn
// blocks or calls a Handler.
package netio

import "net"

// Driver runs connections.
type Driver interface {
	// Name says how the driver waits for sockets.
	Name() string

	// Adopt takes over nc and starts reading it. The lock must be held. On
	// error nc is closed.
	Adopt(nc net.Conn, h Handler) (Conn, error)

	// Close waits for the driver's goroutines. Every Conn must be closed
	// already, and the lock must not be held.
	Close() error
}

// Handler is told what happens on one connection, until it is closed.
type Handler interface {
	// Expect shows input that Received will deliver, if the connection stays open,
	// before the lock is released. A driver need not call it.
	Expect(p []byte)

	// Received delivers input, which is valid only during the call.
	Received(p []byte)

	// InputEnded reports that the peer has closed its side, or is gone.
	InputEnded()

	// Sent reports that Pending has fallen outside a call to Flush.
	Sent()
}

// Conn is one connection. Once a write has failed, output is thrown away, but
// what the peer had sent is still delivered.
type Conn interface {
	// Write queues a copy of p.
	Write(p []byte)

	// Flush starts sending what is queued.
	Flush()

	// Pending returns the number of bytes queued and not yet sent.
	Pending() int

	// SetReading stops or resumes the delivery of input. One read that is under
	// way may still arrive.
	SetReading(on bool)

	// Trim frees the buffers that hold nothing.
	Trim()

	// FD returns the socket's descriptor, for display, or -1.
	FD() int

	// CloseWrite shows the peer the end of the output. Pending must be zero.
	CloseWrite()

	// Close drops the connection and whatever is pending. It may be repeated.
	Close()
}
