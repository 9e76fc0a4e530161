package cluster

import (
	"bytes"
	"context"
	"fmt"

	"github.com/copsedb/copse/cluster/internal/clerk"
	"github.com/copsedb/copse/cluster/internal/replica"
	"github.com/copsedb/copse/internal/exactlyonce"
	"github.com/copsedb/copse/statemachine"
)

// Why an operation has no reply.
var (
	// ErrUnavailable means that the node was cut off from a live epoch for the
	// whole hold time. The operation was not applied.
	ErrUnavailable = clerk.ErrUnavailable
	// ErrLoading is ErrUnavailable on a node that is still getting its data.
	ErrLoading = clerk.ErrLoading
	// ErrDiskFull means that the write was not applied, for want of disk space.
	ErrDiskFull = clerk.ErrDiskFull
	// ErrBusy means that the operation was not applied, because a long one
	// (see statemachine.Long) is overdue.
	ErrBusy = clerk.ErrBusy
	// ErrUncertain means that the operation, or a write submitted after it, may
	// have been applied. If it has not, it never will be after a later operation
	// of the same stream.
	ErrUncertain = clerk.ErrUncertain
)

// Sink receives a stream's results: one Reply or Fail for each item, in order.
// It is called with the node locked, possibly from inside the submitting call,
// and must not call into any stream; Config.OnUnlock is the place for that.
type Sink interface {
	// Reply passes a reply that is valid only during the call.
	Reply(reply []byte)
	// Fail passes one of this package's errors. A stream that times out fails
	// all that it has. After an operation that was not applied, so do all that
	// were submitted before the sink heard of it, apart from those of Say.
	Fail(err error)
	// Resume says that Ready, having returned false, is true again.
	Resume()
}

// Stream is one client's operations, which take effect in the order given. Its
// methods need the node's lock, and copy their arguments.
type Stream struct {
	node   *Node
	stream *clerk.Stream
}

// NewStream returns an empty stream. It needs the lock.
func (n *Node) NewStream(sink Sink) *Stream { return &Stream{n, n.data.Clerk.NewStream(sink)} }

// Read submits a read, which this node answers under its lease.
func (s *Stream) Read(op []byte) {
	s.stream.Read(op)
	s.node.submitted = s.node.submitted || !s.stream.Idle()
}

// TryRead is Read if the machine can answer at once. Otherwise it submits nothing
// and returns false. It suits a write that may turn out to change nothing.
func (s *Stream) TryRead(op []byte) bool { return s.stream.TryRead(op) }

func (s *Stream) write(request exactlyonce.Request) {
	s.stream.Write(request)
	s.node.submitted = true
}

// Write submits a write, which is applied at most once.
func (s *Stream) Write(op []byte) { s.write(exactlyonce.Request{Op: op}) }

// Say submits a reply of the caller's own, to be delivered in its turn.
func (s *Stream) Say(reply []byte) { s.stream.Say(reply) }

// OpenSession starts a session for Once, good on every node. The reply holds its id.
// To any other owner, the session does not exist.
func (s *Stream) OpenSession(owner uint64) {
	s.write(exactlyonce.Request{Kind: exactlyonce.Open, Owner: owner})
}

// CloseSession ends a session.
func (s *Stream) CloseSession(owner, id uint64) {
	s.write(exactlyonce.Request{Kind: exactlyonce.Close, Owner: owner, Session: id})
}

// Once submits a write that is applied at most once for each id and seq, through
// whichever stream or node. A repeat gets the first reply. Replies up to done
// may be forgotten.
func (s *Stream) Once(owner, id, seq, done uint64, op []byte) {
	s.write(exactlyonce.Request{Kind: exactlyonce.Once, Owner: owner, Session: id, Number: seq, Acknowledged: done, Op: op})
}

// Ready reports whether the stream wants more. After false, submit nothing until
// the sink's Resume.
func (s *Stream) Ready() bool { return s.stream.Ready() }

// Idle reports whether every result has been delivered.
func (s *Stream) Idle() bool { return s.stream.Idle() }

// Close ends all calls to the sink, and drops the operations that have not started.
func (s *Stream) Close() { s.stream.Close() }

// Machine returns the state machine, or nil while it is being loaded. It needs
// the lock, and shows uncommitted state: it is for statistics, unless Current.
func (n *Node) Machine() statemachine.VersionedStateMachine {
	if m := n.data.Replica.Machine(); m != nil {
		return m.Inner()
	}
	return nil
}

// Current reports whether Machine has applied every acknowledged write, and the
// entry at index is committed. It needs the lock.
func (n *Node) Current(index uint64) bool {
	now, _ := n.dataHost.Clock()
	return n.data.Replica.Leased(now) && index <= n.data.Replica.Commit()
}

// Overdue reports whether the primary, as last heard, is occupied with a long
// operation that has passed its time. It needs the lock.
func (n *Node) Overdue() bool { return n.data.Replica.Occupancy() == replica.Overdue }

// Interrupt asks the primary to end the long operation that occupies it, and
// reports whether there is one. It needs the lock.
func (n *Node) Interrupt() bool {
	n.submitted = true
	return n.data.Replica.Interrupt()
}

// Read runs one read and returns its reply. Call it without the lock.
func (n *Node) Read(ctx context.Context, op []byte) ([]byte, error) {
	return n.do(ctx, func(s *Stream) { s.Read(op) })
}

// Write runs one write and returns its reply. Call it without the lock. If ctx
// ends first, the error is also an ErrUncertain.
func (n *Node) Write(ctx context.Context, op []byte) ([]byte, error) {
	return n.do(ctx, func(s *Stream) { s.Write(op) })
}

type result struct {
	reply []byte
	err   error
}

// oneResult is the sink of a stream with a single operation.
type oneResult chan result

func (c oneResult) Reply(reply []byte) { c <- result{reply: bytes.Clone(reply)} }
func (c oneResult) Fail(err error)     { c <- result{err: err} }
func (c oneResult) Resume()            {}

func (n *Node) do(ctx context.Context, submit func(*Stream)) ([]byte, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	sink := make(oneResult, 1)
	n.Lock()
	s := n.NewStream(sink)
	submit(s)
	n.Unlock()
	select {
	case r := <-sink:
		return r.reply, r.err
	case <-ctx.Done():
		n.Lock()
		s.Close()
		n.Unlock()
		return nil, fmt.Errorf("%w: %w", ErrUncertain, ctx.Err())
	}
}
