package resp

import (
	"bytes"
	"time"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/resp/internal/latency"
)

// Scripts can make up error codes. Those past the limits count in the total alone.
const maxErrorCodes, maxErrorCode = 128, 32

// counters are what CONFIG RESETSTAT resets.
type counters struct {
	connections, rejected, commands, errors, bytesIn, bytesOut int64
	inputOverflows, outputOverflows                            int64

	byCommand []commandStats // by command.Spec.ID; see statsOf
	byError   map[string]*int64
	denials   denialCounts
	rates     rates
}

// commandStats counts the calls of one command. Those inside a transaction or a
// script are not timed: their time is that of the EXEC or the EVAL.
type commandStats struct {
	calls, rejected, failed, timed int64
	total                          time.Duration
	histogram                      *latency.Histogram // nil until it has something
}

func (s *Server) statsOf(spec *command.Spec) *commandStats {
	if s.counters.byCommand == nil {
		s.counters.byCommand = make([]commandStats, len(s.router.rows))
	}
	return &s.counters.byCommand[spec.ID]
}

// usedCommands yields the commands that have been tried since the last reset.
func (s *Server) usedCommands(yield func(name string, stats *commandStats) bool) {
	for id := range s.counters.byCommand {
		stats := &s.counters.byCommand[id]
		if stats.calls+stats.rejected+stats.failed+stats.timed > 0 && !yield(s.router.table.Rows()[id].Name, stats) {
			return
		}
	}
}

func (s *commandStats) time(took time.Duration, tracked bool) {
	s.timed++
	s.total += took
	if !tracked {
		return
	}
	if s.histogram == nil {
		s.histogram = new(latency.Histogram)
	}
	s.histogram.Add(took)
}

// countError counts an error reply under its first word.
func (n *counters) countError(encoded []byte) {
	n.errors++
	code := encoded[1:min(len(encoded), 2+maxErrorCode)]
	end := bytes.IndexAny(code, " \r")
	if end > 0 && !bytes.ContainsFunc(code[:end], func(r rune) bool { return r < '!' || r > '~' || r == ':' }) {
		code = code[:end]
	} else {
		code = []byte("ERR")
	}
	switch count := n.byError[string(code)]; {
	case count != nil:
		*count++
	case len(n.byError) < maxErrorCodes:
		if n.byError == nil {
			n.byError = map[string]*int64{}
		}
		first := int64(1)
		n.byError[string(code)] = &first
	}
}

// countInner counts a command that ran inside a transaction or a script.
func (s *Server) countInner(spec *command.Spec, reply []byte) {
	stats := s.statsOf(spec)
	stats.calls++
	s.counters.commands++
	if len(reply) > 0 && reply[0] == '-' {
		stats.failed++
		s.counters.countError(reply)
	}
}

// countQueued counts a transaction's commands, if EXEC's reply shows that they ran.
func (s *Server) countQueued(specs []*command.Spec, reply []byte) {
	if len(reply) == 0 || reply[0] != '*' {
		return
	}
	n, rest := cutHeader(reply)
	if n != len(specs) {
		return
	}
	for i, spec := range specs {
		if s.countInner(spec, rest); i < n-1 && len(rest) > 0 {
			rest = skipReply(rest)
		}
	}
}

// rates are per second, between the last two sweeps.
type rates struct {
	commands, bytesIn, bytesOut rate
	sampled                     time.Duration
}

type rate struct {
	perSecond float64
	last      int64
}

func (n *counters) sampleRates(now time.Duration) {
	r := &n.rates
	elapsed := now - r.sampled
	if elapsed < sweepInterval/2 { // a sweep that was held up is followed at once by the next
		return
	}
	sample := func(old rate, total int64) rate { return rate{float64(total-old.last) / elapsed.Seconds(), total} }
	*r = rates{sample(r.commands, n.commands), sample(r.bytesIn, n.bytesIn), sample(r.bytesOut, n.bytesOut), now}
}

func (s *Server) resetStats() {
	s.counters, s.statsAtReset = counters{rates: rates{sampled: s.now()}}, s.dataStats()
}

// peak is the greatest size of a buffer in the last two sweeps' time.
type peak struct{ current, previous int }

func (p *peak) note(size int) { p.current = max(p.current, size) }
func (p *peak) age()          { p.current, p.previous = 0, p.current }
func (p *peak) recent() int   { return max(p.current, p.previous) }
