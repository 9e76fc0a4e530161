package clerk

import (
	"time"

	"github.com/copsedb/copse/cluster/internal/replica"
	"github.com/copsedb/copse/internal/exactlyonce"
	"github.com/copsedb/copse/statemachine"
)

// Sink receives a stream's results: one Reply or Fail for each item, in order.
// It must not call back into the clerk.
type Sink interface {
	Reply(reply []byte)
	Fail(err error)
	Resume()
}

type discard struct{}

func (discard) Reply([]byte) {}
func (discard) Fail(error)   {}
func (discard) Resume()      {}

// Stream runs one client's operations in order, with many in flight.
type Stream struct {
	clerk *Clerk
	sink  Sink

	// The undelivered operations run from head to tail. From next on they have
	// not been started.
	head, next, tail *operation
	ops, bytes       int

	// inFlight counts the operations in the clerk's queue, of which unapplied are
	// not in the local log yet. Latest is the last of them.
	inFlight, unapplied int
	latest              *operation

	// deferred is set from when an entry puts an operation off until it is retried.
	deferred bool
	deferral statemachine.Deferral
	retryAt  time.Duration

	// fence is set while an abandoned write could still be ordered. Reads go
	// through the log until one gets there, which rules that out.
	fence bool

	// refusing is set while a refused write waits for its turn to say so. No later
	// one may run, since the client may send them all again.
	refusing bool
	// refusal is what the client was told of an operation that did not run. It stands
	// for all that were behind it, even a read that has its answer.
	refusal error

	listed, failing, paused, closed bool
}

// NewStream returns an empty stream.
func (c *Clerk) NewStream(sink Sink) *Stream { return &Stream{clerk: c, sink: sink} }

// Idle reports whether every result has been delivered.
func (s *Stream) Idle() bool { return s.head == nil }

// Ready reports whether the stream wants more. After false, the sink gets Resume.
func (s *Stream) Ready() bool {
	s.paused = !s.hasRoom()
	return !s.paused
}

func (s *Stream) hasRoom() bool {
	limits := &s.clerk.Limits
	return s.next == nil && !s.deferred && s.ops < limits.StreamOps && s.bytes < limits.StreamBytes
}

func (s *Stream) resume() {
	if s.paused && s.hasRoom() {
		s.paused = false
		s.sink.Resume()
	}
}

// Close silences the sink. Operations that have started run to their end.
func (s *Stream) Close() { s.sink, s.closed = discard{}, true }

// Read submits a read.
func (s *Stream) Read(op []byte) {
	if !s.TryRead(op) {
		s.submit(s.add(exactlyonce.Request{Op: op}, true))
	}
}

// TryRead submits a read only if it can run at once on the local state.
func (s *Stream) TryRead(op []byte) bool {
	c := s.clerk
	if s.next != nil || s.unapplied > 0 || s.deferred || s.fence {
		return false
	}
	switch version, outcome := c.read(op); {
	case outcome != readAnswered:
		return false
	case s.head == nil && version <= c.replica.Commit():
		s.sink.Reply(c.call.Reply)
	default:
		s.answer(s.add(exactlyonce.Request{}, true), version, c.call.Reply)
	}
	return true
}

// Write submits a request for the log. Its clerk fields are filled in here.
func (s *Stream) Write(request exactlyonce.Request) { s.submit(s.add(request, false)) }

// Say submits a reply that needs no operation.
func (s *Stream) Say(reply []byte) {
	if s.head == nil {
		s.sink.Reply(reply)
		return
	}
	op := s.add(exactlyonce.Request{}, false)
	op.literal = true
	s.answer(op, 0, reply)
}

func (s *Stream) add(request exactlyonce.Request, read bool) *operation {
	c := s.clerk
	op := c.newOperation()
	request.Op = append(op.request.Op, request.Op...)
	op.stream, op.request, op.read, op.since = s, request, read, c.awake.Now()
	if s.head == nil {
		s.head = op
	} else {
		s.tail.next = op
	}
	s.tail = op
	s.ops++
	s.bytes += op.cost()
	if !s.listed {
		s.listed = true
		c.streams = append(c.streams, s)
	}
	return op
}

func (s *Stream) submit(op *operation) {
	if s.next == nil {
		s.next = op
	}
	s.advance()
}

func (s *Stream) answer(op *operation, index uint64, reply []byte) {
	op.state, op.index = answered, index
	s.setReply(op, reply)
}

func (s *Stream) setReply(op *operation, reply []byte) {
	s.bytes += len(reply) - len(op.reply)
	op.reply = append(op.reply[:0], reply...)
}

// advance starts every operation that can start, and delivers what is ready.
func (s *Stream) advance() {
	if s.parked() && s.clerk.host.Now() >= s.retryAt {
		s.rewind()
	}
	for s.next != nil && !s.deferred && s.start(s.next) {
		s.next = s.next.next
	}
	s.deliver()
}

// start tries to start the first operation that has not been.
func (s *Stream) start(op *operation) bool {
	c := s.clerk
	switch {
	case op.literal:
		return true
	case s.closed || c.stopped:
		op.state = refused
		return true
	case !op.read:
		return s.startLogged(op)
	case s.unapplied > 0:
		return s.pin(op)
	case s.fence:
		return s.startLogged(op)
	}
	version, outcome := c.read(op.request.Op)
	switch outcome {
	case readAnswered:
		s.answer(op, version, c.call.Reply)
	case readNeedsLog:
		return s.startLogged(op)
	}
	return outcome == readAnswered
}

func (s *Stream) startLogged(op *operation) bool {
	c := s.clerk
	now, unixMilli := c.host.Clock()
	// Without a lease the node may be cut off, and an operation that is kept back
	// can still be refused for certain.
	if !c.replica.Active() || !c.replica.Leased(now) || c.queueBytes >= c.Limits.Window ||
		c.replica.Occupancy() != replica.Free {
		return false
	}
	if (s.refusing || c.replica.Full()) && !op.read {
		if !s.refusing && c.replica.Shedding() {
			return false
		}
		op.state, s.refusing = refused, true
		return true
	}
	var after uint64
	if s.inFlight > 0 {
		after = s.latest.request.Seq
	}
	c.enqueue(op, after)
	s.latest = op
	s.inFlight++
	s.unapplied++
	if c.replica.Leads() {
		c.order(now, unixMilli)
	}
	return true
}

// pin lets a pipeline go on past a read whose preceding write is not applied
// yet. If that write has not left the node, its entry will be ordered after the
// read arrived, so the state just after it is a correct one to read.
func (s *Stream) pin(op *operation) bool {
	c := s.clerk
	machine := c.replica.Machine()
	if s.latest.exposed || machine == nil || c.replica.Leads() {
		return false
	}
	c.call.Index = c.replica.Last()
	c.call.Elapsed, c.call.UnixMilli = c.host.Clock()
	if !machine.Readable(&c.call, op.request.Op) {
		return false
	}
	op.state = pinned
	return true
}

// applied takes the result of one of the stream's entries.
func (s *Stream) applied(op *operation, result *statemachine.Call) {
	c := s.clerk
	op.state, op.index, op.exposed = applied, result.Index, true
	s.unapplied--
	if s.next != nil && s.next != op {
		c.stirred = true
	}
	if op.putOff = result.Deferral != (statemachine.Deferral{}); op.putOff {
		if !s.deferred {
			s.deferred, s.deferral, s.retryAt = true, result.Deferral, result.Elapsed+result.Deferral.Retry
		}
		return
	}
	s.setReply(op, result.Reply)
	for read := op.next; read != nil && (read.state == pinned || read.literal || read.state == refused); read = read.next {
		if read.state == pinned {
			s.answer(read, op.index, c.readPinned(read.request.Op))
		}
	}
}

func (s *Stream) committed(op *operation) {
	s.inFlight--
	s.fence = false
	op.state = answered
	if op.putOff {
		op.state = deferred
	}
}

// parked reports whether the stream only waits to retry a deferred operation.
// Everything behind that one is then known not to have run.
func (s *Stream) parked() bool {
	return s.deferred && s.inFlight == 0 && s.head.state == deferred
}

func (s *Stream) rewind() {
	for op := s.head; op != nil; op = op.next {
		if !op.literal {
			op.state, op.exposed, op.putOff, op.since = held, false, false, s.clerk.awake.Now()
		}
	}
	s.next, s.deferred = s.head, false
	if s.head.noRoom {
		s.head.state, s.next, s.refusing = refused, s.head.next, true
	}
}

func (s *Stream) deliver() {
	commit := s.clerk.replica.Commit()
	for op := s.head; op != nil && op != s.next; op = s.head {
		switch {
		case op.state == answered && op.index <= commit:
			s.reply(op)
		case op.state == refused && s.clerk.stopped:
			s.refuse(ErrUnavailable)
		case op.state == refused:
			s.refuse(ErrDiskFull)
		default:
			return
		}
		s.pop()
	}
}

func (s *Stream) reply(op *operation) {
	if s.refusal != nil && !op.literal {
		s.sink.Fail(s.refusal)
	} else {
		s.sink.Reply(op.reply)
	}
}

func (s *Stream) refuse(why error) {
	s.refusal = why
	s.sink.Fail(why)
}

func (s *Stream) pop() {
	op := s.head
	if s.head = op.next; s.head == nil {
		s.refusing, s.refusal = false, nil
	}
	s.ops--
	s.bytes -= op.cost() + len(op.reply)
	s.clerk.recycle(op)
}

func (s *Stream) hasPinned() bool {
	for op := s.head; op != nil; op = op.next {
		if op.state == pinned {
			return true
		}
	}
	return false
}

// restsOn reports whether a result in the stream depends on an entry after index.
func (s *Stream) restsOn(index uint64) bool {
	for op := s.head; op != nil; op = op.next {
		if (op.state == applied || op.state == answered) && op.index > index {
			return true
		}
	}
	return false
}

// fail ends every operation. A client that is told "not applied" may send its
// whole pipeline again, so nothing ahead of a write that may have run is told so.
func (s *Stream) fail(refusal error) {
	var lastExposed *operation
	for op := s.head; op != nil; op = op.next {
		if op.exposed && !op.read && op.state != deferred {
			lastExposed = op
		}
	}
	s.fence = s.fence || lastExposed != nil
	commit := s.clerk.replica.Commit()
	for op := s.head; op != nil; op = s.head {
		switch {
		case op.state == answered && op.index <= commit:
			s.reply(op)
		case lastExposed != nil:
			s.sink.Fail(ErrUncertain)
		default:
			s.refuse(refusal)
		}
		if op == lastExposed {
			lastExposed = nil
		}
		s.pop()
	}
	s.next, s.latest, s.inFlight, s.unapplied, s.deferred, s.failing = nil, nil, 0, 0, false, false
}
