package resp

import (
	"time"

	"github.com/copsedb/copse/internal/command"
)

// ledger pairs a connection's replies with its commands, wherever and whenever
// those ran. It rests on one rule: a command that is dispatched gets exactly one
// call of conn.answer, in order. The stream's limits bound its length.
//
// The clock is read once after each command, which also starts the next, and
// once for each batch of replies that comes later.
type ledger struct {
	// Entries before head are done with. Those from there to answered have had
	// their replies, and wait for a reading of the clock.
	entries        []entry
	head, answered int

	// args holds, from argsHead on, what SLOWLOG would show of the entries.
	args     []byte
	argsHead int

	mark      time.Duration // the latest reading, or 0 if other work may have followed it
	lastReply time.Duration
}

// fate is what dispatch did with a command.
type fate uint8

const (
	started fate = iota
	waiting      // started, and the time that it blocks does not count
	queued       // by MULTI
	rejected
)

// entry is a command that has been dispatched.
type entry struct {
	spec        *command.Spec // nil if it is unknown
	transaction *transaction  // of an EXEC
	began, ran  time.Duration // ran is the part that is known to be its own work
	argBytes    int32
	fate        fate
	muted       bool // by CLIENT REPLY
}

// current is the entry of the command that is being dispatched.
func (l *ledger) current() *entry { return &l.entries[len(l.entries)-1] }

// charge adds to the time of the blocking command that is to be answered next.
func (l *ledger) charge(d time.Duration) { l.entries[l.answered].ran += d }

// trim frees the buffers of an idle connection.
func (l *ledger) trim() {
	if len(l.entries) == 0 {
		l.entries, l.args = nil, nil
	}
}

// begin opens a command's entry.
func (c *conn) begin(spec *command.Spec) {
	l := &c.ledger
	if l.mark == 0 || l.head < l.answered {
		c.retire()
	}
	l.entries = append(l.entries, entry{spec: spec, began: l.mark, muted: c.replies != repliesOn && !confirms(spec)})
	if c.replies == replySkipped {
		c.replies = repliesOn
	}
}

// confirms spots SUBSCRIBE and its like, whose replies are pushes and never muted.
func confirms(spec *command.Spec) bool {
	return spec != nil && spec.Flags.Has(command.PubSub) && spec.Flags.Has(command.NoScript)
}

// end follows the dispatch of the command that begin was called for.
func (c *conn) end(args [][]byte) {
	s, l := c.server, &c.ledger
	e, now := l.current(), s.now()
	e.ran = now - e.began
	switch {
	case e.spec == nil || e.fate == queued:
	case e.fate == rejected:
		s.statsOf(e.spec).rejected++
	default:
		s.statsOf(e.spec).calls++
		s.counters.commands++
		if c.waiter != nil && e.spec.Flags.Has(command.Blocking) || c.timeOut != nil {
			e.fate = waiting
		}
		// The arguments are gone by the time that it is known to be slow.
		if limit := s.settings.SlowerThan; limit >= 0 && (e.ran >= limit || l.answered < len(l.entries)) {
			before := len(l.args)
			l.args = appendExcerpt(l.args, args)
			e.argBytes = int32(len(l.args) - before)
		}
	}
	c.retireAt(now)
}

// answer gives the reply to the oldest command that has none. An error that ends
// the connection comes here too, and belongs to no command.
func (c *conn) answer(p []byte) {
	s, l := c.server, &c.ledger
	isError := len(p) > 0 && p[0] == '-'
	if isError {
		s.counters.countError(p)
	}
	if l.answered < len(l.entries) {
		e := &l.entries[l.answered]
		l.answered++
		if isError && e.fate <= waiting {
			s.statsOf(e.spec).failed++
		} else if e.transaction != nil {
			s.countQueued(e.transaction.specs, p)
		}
		if e.muted {
			p = nil
		}
	}
	c.send(p)
}

func (c *conn) retire() { c.retireAt(c.server.now()) }

// retireAt times the commands that have been answered, and forgets them.
func (c *conn) retireAt(now time.Duration) {
	l := &c.ledger
	for l.mark = now; l.head < l.answered; l.head++ {
		e := &l.entries[l.head]
		if e.fate <= waiting {
			c.measure(e, now)
		}
		l.argsHead += int(e.argBytes)
		l.lastReply, e.transaction = now, nil
	}
	switch {
	case l.head == len(l.entries):
		l.entries, l.args, l.head, l.answered, l.argsHead = l.entries[:0], l.args[:0], 0, 0, 0
	case l.head > len(l.entries)/2:
		l.entries, l.args = append(l.entries[:0], l.entries[l.head:]...), append(l.args[:0], l.args[l.argsHead:]...)
		l.head, l.answered, l.argsHead = 0, 0, 0
	}
}

// measure records how long an answered command took.
func (c *conn) measure(e *entry, now time.Duration) {
	s, l := c.server, &c.ledger
	took, own := e.ran, e.ran
	if e.fate != waiting {
		took, own = now-e.began, max(own, now-max(e.began, l.lastReply))
	}
	s.statsOf(e.spec).time(took, s.settings.TrackLatency)
	// Those that only waited behind a slow command would push it out of the log.
	if limit := s.settings.SlowerThan; e.argBytes > 0 && limit >= 0 && own >= limit {
		c.logSlow(l.args[l.argsHead:][:e.argBytes], took)
	}
	if limit := s.settings.SpikeThreshold; limit > 0 && own >= limit {
		s.spikes.add(commandEvent(e.spec), took)
	}
}
