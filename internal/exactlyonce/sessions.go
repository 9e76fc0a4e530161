package exactlyonce

import (
	"bytes"
	"cmp"
	"container/list"
	"slices"
)

// replyOverhead is charged for each stored reply on top of its bytes.
const replyOverhead = 48

type storedReply struct {
	number uint64
	reply  []byte // never changed once stored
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

func (t *sessions) open(id, owner uint64) {
	t.add(&session{id: id, owner: owner, used: id})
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
func (t *sessions) store(id, number uint64, reply []byte) {
	s := sessionAt(t.byID[id])
	t.insert(s, storedReply{number, bytes.Clone(reply)})
	for t.bytes > t.limits.TotalBytes && t.order.Len() > 1 {
		t.close(sessionAt(t.order.Front()).id)
	}
}

func (t *sessions) insert(s *session, r storedReply) {
	i, _ := s.search(r.number)
	s.replies = slices.Insert(s.replies, i, r)
	s.bytes += r.cost()
	t.bytes += r.cost()
}
