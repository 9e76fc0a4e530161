package exactlyonce

import (
	"bytes"
	"cmp"
	"container/list"
	"slices"

	"github.com/copsedb/copse/internal/version"
)

// replyOverhead is charged for each stored reply on top of its bytes.
const replyOverhead = 48

type storedReply struct {
	number uint64
	reply  []byte // never changed once stored
	// dropped says that the operation ran, and that there was no room for its reply.
	dropped bool
}

func (s storedReply) cost() int { return len(s.reply) + replyOverhead }

type session struct {
	id, owner    uint64
	used         uint64 // index of the latest entry that named it
	acknowledged uint64
	replies      []storedReply // by number, all above acknowledged
	bytes        int
}

func (s *session) search(number uint64) (int, bool) {
	return slices.BinarySearchFunc(s.replies, number, func(r storedReply, n uint64) int {
		return cmp.Compare(r.number, n)
	})
}

// settled returns how many replies, and what cost, an acknowledgement frees.
func (s *session) settled(acknowledged uint64) (count, cost int) {
	for count < len(s.replies) && s.replies[count].number <= acknowledged {
		cost += s.replies[count].cost()
		count++
	}
	return count, cost
}

type sessions struct {
	limits Limits
	byID   map[uint64]*list.Element
	// order runs from the least recently used. It follows the log alone, so all
	// replicas evict alike.
	order *list.List
	bytes int
}

func newSessions(limits Limits) sessions {
	return sessions{limits: limits, byID: map[uint64]*list.Element{}, order: list.New()}
}

func sessionAt(e *list.Element) *session { return e.Value.(*session) }

// A drawn id is above every log index, which older formats use as ids. It is
// below 2^53, because many clients hold an integer reply in a float.
const (
	firstID = 1 << 48
	lastID  = 1<<53 - 1
)

// drawID picks the id of a new session. Nothing that the state holds could make it
// unique: a reseeded or restored copy of the state would derive the same id again.
func (t *sessions) drawID(random func() uint64) uint64 {
	for {
		if id := firstID + random()%(lastID-firstID+1); t.byID[id] == nil {
			return id
		}
	}
}

func (t *sessions) open(id, owner, index uint64) {
	t.add(&session{id: id, owner: owner, used: index})
	for len(t.byID) > t.limits.Sessions {
		t.close(sessionAt(t.order.Front()).id)
	}
}

func (t *sessions) add(s *session) { t.byID[s.id] = t.order.PushBack(s) }

func (t *sessions) close(id uint64) bool {
	e := t.byID[id]
	if e == nil {
		return false
	}
	t.bytes -= sessionAt(e).bytes
	t.order.Remove(e)
	delete(t.byID, id)
	return true
}

// find returns the request's session, or nil if there is none or it is another's.
func (t *sessions) find(r *Request) *list.Element {
	if e := t.byID[r.Session]; e != nil && sessionAt(e).owner == r.Owner {
		return e
	}
	return nil
}

// lookup decides the fate of a Once request without changing anything.
func (t *sessions) lookup(r *Request) (reply []byte, stored bool, err error) {
	e := t.find(r)
	if e == nil {
		return nil, false, ErrNoSession
	}
	s := sessionAt(e)
	if r.Number <= max(s.acknowledged, r.Acknowledged) {
		return nil, false, ErrForgotten
	}
	if i, found := s.search(r.Number); found {
		if s.replies[i].dropped {
			return nil, false, ErrDropped
		}
		return s.replies[i].reply, true, nil
	}
	count, cost := s.settled(r.Acknowledged)
	if len(s.replies)-count >= t.limits.Replies || s.bytes-cost >= t.limits.SessionBytes {
		return nil, false, ErrBacklog
	}
	return nil, false, nil
}

// touch marks the request's session as used and drops the replies it acknowledges.
func (t *sessions) touch(r *Request, index uint64) {
	e := t.find(r)
	if e == nil {
		return
	}
	t.order.MoveToBack(e)
	s := sessionAt(e)
	s.used = index
	s.acknowledged = max(s.acknowledged, r.Acknowledged)
	count, cost := s.settled(s.acknowledged)
	clear(s.replies[:count])
	s.replies = s.replies[count:]
	s.bytes -= cost
	t.bytes -= cost
}

// store keeps a reply for the most recently used session.
func (t *sessions) store(id, number uint64, reply []byte, format int) {
	s, r := sessionAt(t.byID[id]), storedReply{number: number, reply: reply}
	shares := format >= version.SessionShares
	if shares && t.oversized(r) && t.bytes+r.cost() > t.limits.TotalBytes {
		r.dropped = true
		r.reply = nil
	}
	r.reply = bytes.Clone(r.reply)
	t.insert(s, r)
	if shares {
		t.dropOversized()
		t.evictAbove(t.limits.share())
	} else {
		t.evictAbove(-1)
	}
}

// share is how many bytes a session may hold and never be evicted to free memory.
// Every session can hold that much beside one that is full.
func (l Limits) share() int { return max(l.TotalBytes-2*l.SessionBytes, 0) / l.Sessions }

// oversized reports whether a reply is kept only while nothing else needs its room.
func (t *sessions) oversized(r storedReply) bool { return r.cost() > t.limits.SessionBytes }

// dropOversized lets go of oversized replies while the table is over its limit.
func (t *sessions) dropOversized() {
	for e := t.order.Front(); e != nil && t.bytes > t.limits.TotalBytes; e = e.Next() {
		s := sessionAt(e)
		for i := 0; s.bytes > t.limits.SessionBytes && i < len(s.replies); i++ {
			if r := &s.replies[i]; t.oversized(*r) {
				s.bytes -= len(r.reply)
				t.bytes -= len(r.reply)
				r.reply, r.dropped = nil, true
			}
		}
	}
}

// evictAbove closes sessions that hold more than size bytes, from the least
// recently used, while the table is over its limit. It spares the latest.
func (t *sessions) evictAbove(size int) {
	for e := t.order.Front(); e != t.order.Back() && t.bytes > t.limits.TotalBytes; {
		s := sessionAt(e)
		if e = e.Next(); s.bytes > size {
			t.close(s.id)
		}
	}
}

func (t *sessions) insert(s *session, r storedReply) {
	i, _ := s.search(r.number)
	s.replies = slices.Insert(s.replies, i, r)
	s.bytes += r.cost()
	t.bytes += r.cost()
}
