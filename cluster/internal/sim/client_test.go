package sim

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/copsedb/copse/cluster/internal/clerk"
	"github.com/copsedb/copse/internal/exactlyonce"
)

// operation is a command as its client saw it. One with neither an answer nor a
// refusal may or may not have taken effect.
type operation struct {
	command
	// called and returned count events, so that no two are at the same time.
	called, returned int64
	answered         bool
	value            uint64
	refusal          error
}

func (op *operation) String() string {
	return fmt.Sprintf("%s #%d of key %d (answered %v with %d; refusal %v)",
		[...]string{"get", "put", "add", "aging put", "held put"}[op.verb], op.id, op.key, op.answered, op.value, op.refusal)
}

func (w *world) newOperation(v verb, key uint8) *operation {
	op := &operation{command: command{v, key, uint64(len(w.history)) + 1}, called: w.stamp()}
	w.history = append(w.history, op)
	return op
}

func (w *world) stamp() int64 {
	w.stamps++
	return w.stamps
}

func (w *world) answer(op *operation, value uint64) {
	if op.answered && op.value != value {
		w.failf("exactly-once", "a repeat of %v was answered with %d", op, value)
	}
	if !op.answered {
		op.answered, op.value, op.returned = true, value, w.stamp()
	}
}

// call is one item of a stream.
type call struct {
	*operation        // nil unless it is a plain command
	said       string // the reply, if the client supplied it
	ended      bool
	reply      string
	err        error
	then       func(*call)
}

var errHungUp = errors.New("the connection is gone")

// stream is a client's connection to one process.
type stream struct {
	process *process
	clerk   *clerk.Stream
	pending []*call
	ops     []*operation // its plain commands, in order
	paused  bool
}

func (p *process) newStream() *stream {
	s := &stream{process: p}
	s.clerk = p.data.Clerk.NewStream(s)
	p.streams = append(p.streams, s)
	p.world.streams = append(p.world.streams, s)
	return s
}

// submit, literal and request need the data plane to have been entered.
func (s *stream) submit(c *call) {
	s.pending, s.ops = append(s.pending, c), append(s.ops, c.operation)
	if w := s.process.world; w.trace != nil {
		w.logf("%s gets %v", s.process.name, c.operation)
	}
	if c.verb == get {
		s.clerk.Read(c.encode())
	} else {
		s.clerk.Write(exactlyonce.Request{Op: c.encode()})
	}
}

func (s *stream) literal(c *call, reply string) {
	c.said = reply
	s.pending = append(s.pending, c)
	s.clerk.Say([]byte(reply))
}

func (s *stream) request(c *call, r exactlyonce.Request) {
	s.pending = append(s.pending, c)
	s.clerk.Write(r)
}

func (s *stream) end(reply []byte, err error) {
	w := s.process.world
	w.witness(reply)
	if len(s.pending) == 0 {
		w.failf("order", "%s gave a result that nothing asked for", s.process.name)
	}
	c := s.pending[0]
	s.pending = s.pending[1:]
	c.ended, c.reply, c.err = true, string(reply), err
	if c.operation != nil {
		s.settle(c)
	} else if c.said != "" && err == nil && c.reply != c.said {
		w.failf("order", "%s gave %q in place of %q", s.process.name, c.reply, c.said)
	}
	if c.then != nil {
		w.after(0, func() { c.then(c) })
	}
}

func (s *stream) settle(c *call) {
	w := s.process.world
	switch value, ok := decodeValue([]byte(c.reply)); {
	case ok && c.refusal != nil:
		w.failf("order", "%v was answered behind a refusal", c.operation)
	case ok:
		w.answer(c.operation, value)
	case c.err == nil:
		w.failf("order", "%v got the reply %q", c.operation, c.reply)
	case errors.Is(c.err, clerk.ErrDiskFull) || errors.Is(c.err, clerk.ErrBusy) ||
		errors.Is(c.err, clerk.ErrUnavailable) || errors.Is(c.err, clerk.ErrLoading):
		// The client may now send its whole pipeline again.
		c.refusal = c.err
		for _, behind := range s.pending {
			if behind.operation != nil {
				behind.refusal = c.err
			}
		}
	}
	if w.trace != nil {
		w.logf("%s ends %v: %v", s.process.name, c.operation, c.err)
	}
}

func (s *stream) Reply(reply []byte) { s.end(reply, nil) }
func (s *stream) Fail(err error)     { s.end(nil, err) }
func (s *stream) Resume()            { s.paused = false }

func (s *stream) abandon() {
	for len(s.pending) > 0 {
		s.end(nil, errHungUp)
	}
}

// request sends a session operation on a new stream.
func (p *process) request(r exactlyonce.Request, then func(*call)) *call {
	c := &call{then: then}
	p.planes[dataLane].enter(func() { p.newStream().request(c, r) })
	return c
}

func onceRequest(session, number, acknowledged uint64, op *operation) exactlyonce.Request {
	return exactlyonce.Request{Kind: exactlyonce.Once, Session: session, Number: number, Acknowledged: acknowledged, Op: op.encode()}
}

// traffic is the random workload: pipelines on every process, and sessions that
// go from node to node.
type traffic struct {
	*world
	think   time.Duration
	stopped bool
}

func (w *world) startTraffic(think time.Duration) *traffic {
	t := &traffic{world: w, think: think}
	w.onBoot = func(p *process) {
		t.pipeline(p)
		t.pipeline(p)
	}
	for _, n := range w.nodes {
		if n.process != nil {
			w.onBoot(n.process)
		}
	}
	for range 2 {
		(&session{traffic: t}).run()
	}
	return t
}

// repeat calls step now and then, until it returns false or the traffic stops.
func (t *traffic) repeat(step func() bool) {
	var next func()
	next = func() {
		if !t.stopped && step() {
			t.after(t.between(0, pick(t.world, ms, t.think, 2*t.think)), next)
		}
	}
	t.after(t.between(0, t.think), next)
}

func (t *traffic) randomWrite() verb {
	return pick(t.world, put, put, put, put, add, add, add, add, add, add, putAging, putAging, putHeld)
}

func (t *traffic) pipeline(p *process) {
	s, waiting := p.newStream(), false
	// A client that only reads is never stuck behind a write, so it is the one to
	// notice a node that answers when it should not.
	reads := pick(t.world, 0.3, 0.5, 1)
	if len(p.streams) == 1 {
		reads = 0.4
	}
	burst := func() {
		waiting = false
		if t.chance(0.01) {
			s.clerk.Close()
			s.abandon()
			s = p.newStream()
		}
		for range 1 + t.rng.IntN(4) {
			if s.paused = s.paused || !s.clerk.Ready(); s.paused || t.stopped {
				return
			}
			if t.chance(0.1) {
				s.literal(new(call), "said")
			}
			v := get
			if !t.chance(reads) {
				v = t.randomWrite()
			}
			s.submit(&call{operation: t.newOperation(v, uint8(t.rng.IntN(keys)))})
		}
	}
	t.repeat(func() bool {
		if !waiting {
			waiting = true
			p.planes[dataLane].enter(burst)
		}
		return !p.dead
	})
}

// session is a client that repeats each write, on any node, until it has a reply.
type session struct {
	*traffic
	id, last uint64
	open     []*attempt // by number
	openAt   time.Duration
}

type attempt struct {
	*operation
	number  uint64
	retryAt time.Duration
}

func (s *session) run() {
	s.repeat(func() bool {
		switch p := pick(s.world, s.nodes...).process; {
		case p == nil:
		case s.chance(0.02):
			p.request(exactlyonce.Request{Kind: pick(s.world, exactlyonce.Mark, exactlyonce.Open)}, nil)
		case s.id != 0:
			s.send(p)
		case s.now >= s.openAt:
			s.openAt = s.now + 300*ms
			p.request(exactlyonce.Request{Kind: exactlyonce.Open}, func(c *call) {
				if c.err == nil && s.id == 0 {
					s.id, _ = strconv.ParseUint(c.reply, 10, 64)
				}
			})
		}
		return true
	})
}

func (s *session) send(p *process) {
	s.open = slices.DeleteFunc(s.open, func(a *attempt) bool { return a.answered })
	if len(s.open) < 3 {
		s.last++
		s.open = append(s.open, &attempt{operation: s.newOperation(add, uint8(s.rng.IntN(keys))), number: s.last})
	}
	for _, a := range s.open {
		if s.now < a.retryAt {
			continue
		}
		a.retryAt = s.now + pick(s.world, 0, 100*ms, 600*ms)
		id := s.id
		s.logf("%s gets %v as number %d of session %d", p.name, a.operation, a.number, id)
		p.request(onceRequest(id, a.number, s.open[0].number-1, a.operation), func(c *call) {
			if value, ok := decodeValue([]byte(c.reply)); ok {
				s.answer(a.operation, value)
			} else if c.reply == exactlyonce.ErrNoSession.Error() && s.id == id {
				s.id, s.last, s.open = 0, 0, nil
			}
		})
	}
}
