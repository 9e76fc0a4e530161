// Package exactlyonce wraps a state machine so that a repeated request runs once.
//
// It keeps two tables, both part of the replicated state and both bounded.
//
// The clerk table covers the retries that a node makes for its own clients. A
// node numbers its requests in order and applies the log itself, so it sees
// each reply as it is computed and the table need only remember the highest
// number applied. Passing a number fences off every lower one for good.
//
// The session table covers the retries of remote clients, which may come in any
// order and through any node. It stores each reply until the client
// acknowledges it.
//
// As the outermost layer of the state, it also holds the data format, which a mark
// in the log raises.
package exactlyonce

import (
	"bytes"
	"encoding/binary"
	"errors"
	"strconv"
	"time"

	"github.com/copsedb/copse/internal/version"
	"github.com/copsedb/copse/statemachine"
)

// The reasons for which a request is refused. Nothing runs in any of these cases.
var (
	ErrMalformed = errors.New("malformed request")
	ErrRepeated  = errors.New("request was already applied or fenced off")
	ErrNoSession = errors.New("unknown or evicted session")
	ErrForgotten = errors.New("reply was acknowledged and is forgotten")
	ErrDropped   = errors.New("request was applied, but its reply was too large to keep")
	ErrBacklog   = errors.New("session holds too many unacknowledged replies")
)

// Dialect words the replies that do not come from the wrapped machine. Each
// method appends to dst.
type Dialect interface {
	Opened(dst []byte, session uint64) []byte
	Closed(dst []byte) []byte
	Refused(dst []byte, reason error) []byte
}

type plainText struct{}

func (plainText) Opened(dst []byte, id uint64) []byte { return strconv.AppendUint(dst, id, 10) }
func (plainText) Closed(dst []byte) []byte            { return dst }
func (plainText) Refused(dst []byte, err error) []byte {
	return append(dst, err.Error()...)
}

// Limits bounds the session table. All replicas must use the same.
type Limits struct {
	// Sessions is how many may exist. One more evicts the least recently used.
	Sessions int
	// Replies and SessionBytes bound what one session stores. Past either, its
	// new operations get ErrBacklog.
	Replies      int
	SessionBytes int
	// TotalBytes bounds all sessions together. Past it, replies larger than
	// SessionBytes are dropped, and then the least recently used of the sessions
	// that hold more than their share are evicted.
	TotalBytes int
}

// DefaultLimits returns the limits that package cluster uses.
func DefaultLimits() Limits {
	return Limits{Sessions: 20_000, Replies: 1 << 17, SessionBytes: 32 << 20, TotalBytes: 128 << 20}
}

// Machine is a state machine whose writes are encoded Requests. Reads go to the
// wrapped machine as they are.
type Machine struct {
	inner    statemachine.VersionedStateMachine
	dialect  Dialect
	random   func() uint64
	format   int
	clerks   clerks
	sessions sessions
	request  Request
	header   []byte // the encoding of request, less its Op
	clerk    []byte // its Clerk
	tick     []byte
}

var _ statemachine.VersionedStateMachine = (*Machine)(nil)

// Wrap returns inner with empty tables around it. The tables answer in plain text,
// unless inner has a Dialect method. Only Prepare calls random.
func Wrap(inner statemachine.VersionedStateMachine, limits Limits, random func() uint64) *Machine {
	var dialect Dialect = plainText{}
	if own, ok := inner.(interface{ Dialect() Dialect }); ok {
		dialect = own.Dialect()
	}
	m := &Machine{inner: inner, dialect: dialect, random: random, sessions: newSessions(limits)}
	m.setFormat(version.OldestFormat)
	return m
}

// Format returns the data format of the state, and of the entries that come next.
func (m *Machine) Format() int { return m.format }

// setFormat passes the format on to a wrapped machine that has a SetFormat method.
func (m *Machine) setFormat(format int) {
	m.format = format
	if inner, ok := m.inner.(interface{ SetFormat(format int) }); ok {
		inner.SetFormat(format)
	}
}

// Inner returns the wrapped machine.
func (m *Machine) Inner() statemachine.VersionedStateMachine { return m.inner }

// LastSeq returns the highest Seq applied for a clerk in the given life.
func (m *Machine) LastSeq(clerk []byte, boot uint64) uint64 {
	if row := m.clerks.find(clerk, boot); row != nil {
		return row.last
	}
	return 0
}

// Applied returns the request of the entry just applied. It is valid as long as
// that entry is, and until the next call to the machine.
func (m *Machine) Applied() *Request { return &m.request }

// decode fills m.request. A primary applies what it has just prepared, and so
// decodes each header once.
func (m *Machine) decode(encoded []byte) bool {
	r := &m.request
	if len(m.header) == 0 || !bytes.HasPrefix(encoded, m.header) {
		if m.header = m.header[:0]; !r.Decode(encoded) {
			*r = Request{}
			return false
		}
		m.header = append(m.header, encoded[:len(encoded)-len(r.Op)]...)
		m.clerk = append(m.clerk[:0], r.Clerk...)
	}
	r.Clerk, r.Op = m.clerk, encoded[len(m.header):]
	return true
}

// Prepare consults both tables, and shows the wrapped machine only an operation
// that is going to run.
func (m *Machine) Prepare(c *statemachine.Call, dst, op []byte) []byte {
	r := &m.request
	if !m.decode(op) {
		return append(dst, op...)
	}
	dst = append(dst, m.header...)
	if m.clerks.judge(r) != proceed {
		return dst
	}
	switch r.Kind {
	case Plain:
		return m.inner.Prepare(c, dst, r.Op)
	case Once:
		if _, stored, err := m.sessions.lookup(r); !stored && err == nil {
			return m.inner.Prepare(c, dst, r.Op)
		}
	case Open:
		if m.format >= version.RandomSessionIDs {
			return binary.AppendUvarint(dst, m.sessions.drawID(m.random))
		}
	}
	return dst
}

// Apply runs an entry, unless the tables show that it must not run.
func (m *Machine) Apply(c *statemachine.Call, entry []byte) {
	r := &m.request
	if !m.decode(entry) {
		if format := version.Marked(entry); format > m.format {
			m.setFormat(format)
		} else {
			c.Reply = m.dialect.Refused(c.Reply, ErrMalformed)
		}
		return
	}
	switch m.clerks.judge(r) {
	case repeated:
		c.Reply = m.dialect.Refused(c.Reply, ErrRepeated)
		return
	case follows:
		c.Deferral = statemachine.Deferral{Retry: time.Nanosecond}
	case proceed:
		m.run(c, r)
	}
	m.clerks.record(r, c.Index, deferred(c))
}

func deferred(c *statemachine.Call) bool { return c.Deferral != statemachine.Deferral{} }

func (m *Machine) run(c *statemachine.Call, r *Request) {
	switch r.Kind {
	case Plain:
		m.inner.Apply(c, r.Op)
	case Once:
		m.runOnce(c, r)
	case Open:
		m.open(c, r)
	case Close:
		if m.sessions.find(r) != nil && m.sessions.close(r.Session) {
			c.Reply = m.dialect.Closed(c.Reply)
		} else {
			c.Reply = m.dialect.Refused(c.Reply, ErrNoSession)
		}
	case Mark:
		c.Reply = strconv.AppendUint(c.Reply, c.Index, 10)
	case NoRoom:
		c.Deferral = statemachine.Deferral{Retry: time.Nanosecond}
	}
}

func (m *Machine) open(c *statemachine.Call, r *Request) {
	id := c.Index
	if m.format >= version.RandomSessionIDs {
		id, _ = binary.Uvarint(r.Op)
	}
	if id == 0 || m.sessions.byID[id] != nil {
		c.Reply = m.dialect.Refused(c.Reply, ErrMalformed)
		return
	}
	m.sessions.open(id, r.Owner, c.Index)
	c.Reply = m.dialect.Opened(c.Reply, id)
}

func (m *Machine) runOnce(c *statemachine.Call, r *Request) {
	reply, stored, err := m.sessions.lookup(r)
	m.sessions.touch(r, c.Index)
	switch {
	case err != nil:
		c.Reply = m.dialect.Refused(c.Reply, err)
	case stored:
		c.Reply = append(c.Reply, reply...)
	default:
		start := len(c.Reply)
		c.Provisional = false
		m.inner.Apply(c, r.Op)
		if !deferred(c) && !c.Provisional {
			m.sessions.store(r.Session, r.Number, c.Reply[start:], m.format)
		}
	}
}

// Read passes op to the wrapped machine.
func (m *Machine) Read(c *statemachine.Call, op []byte) (uint64, bool) { return m.inner.Read(c, op) }

// Readable passes op to the wrapped machine.
func (m *Machine) Readable(c *statemachine.Call, op []byte) bool { return m.inner.Readable(c, op) }

// Tick turns the wrapped machine's own operation, if it has one, into a Request.
func (m *Machine) Tick(c *statemachine.Call, dst []byte) []byte {
	m.tick = m.inner.Tick(c, m.tick[:0])
	if len(m.tick) == 0 {
		return dst
	}
	r := Request{Op: m.tick}
	return r.Append(dst)
}
