package exactlyonce

import (
	"bytes"
	"errors"
	"iter"
	"slices"

	"github.com/copsedb/copse/internal/codec"
	"github.com/copsedb/copse/internal/version"
	"github.com/copsedb/copse/statemachine"
)

// A State starts with the mark of its format, if that has one. The tables follow,
// as records that begin with one of these tags. The wrapped machine's records
// follow tagEnd, untagged.
const (
	tagEnd     uint8 = iota
	tagClerk         // see clerk.code
	tagSession       // id, used, acknowledged, owner; from the least recently used
	tagReply         // session id, number, reply; after its session
	tagDropped       // as tagReply, for a reply that was dropped
)

var errBadRecord = errors.New("exactlyonce: malformed state record")

type state struct {
	mark     []byte // nil once it has been emitted
	clerks   []clerk
	sessions []session
	opened   bool // sessions[0] has been emitted, though not all its replies
	ended    bool
	inner    statemachine.State
	record   []byte
}

// GetState copies the tables, which are bounded, and shares the stored replies.
func (m *Machine) GetState() statemachine.State {
	s := &state{clerks: slices.Clone(m.clerks), inner: m.inner.GetState()}
	if m.format > version.OldestFormat {
		s.mark = version.AppendMark(nil, m.format)
	}
	for i := range s.clerks {
		s.clerks[i].deferred = slices.Clone(s.clerks[i].deferred)
	}
	for e := m.sessions.order.Front(); e != nil; e = e.Next() {
		copied := *sessionAt(e)
		copied.replies = slices.Clone(copied.replies)
		s.sessions = append(s.sessions, copied)
	}
	return s
}

func (s *state) Next(budget int, emit func([]byte)) bool {
	for !s.ended {
		if budget <= 0 {
			return true
		}
		s.record = s.nextRecord(s.record[:0])
		emit(s.record)
		budget -= len(s.record)
	}
	return s.inner.Next(max(budget, 1), emit)
}

func (s *state) nextRecord(dst []byte) []byte {
	for s.opened && len(s.sessions[0].replies) == 0 {
		s.sessions, s.opened = s.sessions[1:], false
	}
	var c codec.Coder
	switch {
	case s.mark != nil:
		dst, s.mark = append(dst, s.mark...), nil
		return dst
	case len(s.clerks) > 0:
		c = codec.Encoder(append(dst, tagClerk))
		s.clerks[0].code(&c)
		s.clerks = s.clerks[1:]
	case s.opened:
		head, tag := &s.sessions[0], tagReply
		if head.replies[0].dropped {
			tag = tagDropped
		}
		c = codec.Encoder(append(dst, tag))
		head.replies[0].code(&c, &head.id)
		head.replies = head.replies[1:]
	case len(s.sessions) > 0:
		c = codec.Encoder(append(dst, tagSession))
		s.sessions[0].code(&c)
		s.opened = true
	default:
		s.ended = true
		return append(dst, tagEnd)
	}
	return c.Encoded()
}

func (s *state) Close() { s.inner.Close() }

func (s *session) code(c *codec.Coder) {
	c.Uint(&s.id)
	c.Uint(&s.used)
	c.Uint(&s.acknowledged)
	c.Uint(&s.owner)
}

func (s *storedReply) code(c *codec.Coder, session *uint64) {
	c.Uint(session)
	c.Uint(&s.number)
	c.Rest(&s.reply)
}

// SetState loads the tables and hands the remaining records to the wrapped machine.
func (m *Machine) SetState(c *statemachine.Call, records iter.Seq[[]byte]) error {
	ended := false
	err := m.inner.SetState(c, func(yield func([]byte) bool) {
		for record := range records {
			switch {
			case ended:
				if !yield(record) {
					return
				}
			case bytes.Equal(record, []byte{tagEnd}):
				ended = true
			case !m.load(bytes.Clone(record)):
				return
			}
		}
	})
	if !ended {
		return errBadRecord
	}
	return err
}

func (m *Machine) load(record []byte) bool {
	if format := version.Marked(record); format > m.format {
		m.setFormat(format)
		return format <= version.Format
	}
	c := codec.Decoder(record)
	var tag uint8
	c.Byte(&tag)
	switch tag {
	case tagClerk:
		var row clerk
		row.code(&c)
		m.clerks = append(m.clerks, row)
	case tagSession:
		s := new(session)
		s.code(&c)
		if m.sessions.byID[s.id] != nil {
			return false
		}
		m.sessions.add(s)
	case tagReply, tagDropped:
		r := storedReply{dropped: tag == tagDropped}
		var id uint64
		r.code(&c, &id)
		e := m.sessions.byID[id]
		if e == nil {
			return false
		}
		m.sessions.insert(sessionAt(e), r)
	default:
		return false
	}
	return c.Done()
}
