package resp

import (
	"container/list"
	"slices"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
)

// laneID tells apart the lanes of one key name.
type laneID struct {
	db     int
	family command.Categories // lists, sorted sets or streams
	group  string             // of XREADGROUP
	reader int64              // the connection in XREAD, which takes nothing from others
}

// lane is the waiters that compete for the same elements, in order of arrival.
type lane struct {
	id      laneID
	key     string
	waiters list.List

	resting int // waiters with no try in flight
	// news says that a stream has changed since a retry last began. A list or a
	// sorted set shows by its length how many waiters it can serve.
	news  bool
	dirty bool // it is in waiters.dirty

	followers []follower
}

// follower is a connection whose next command waits until a lane has served
// those who arrived up to a point.
type follower struct {
	conn *conn
	upTo uint64
}

// waiters are the blocked clients of a node.
type waiters struct {
	byKey    map[string]map[laneID]*lane
	byTicket map[string][]*waiter
	arrivals uint64

	dirty []*lane // to be served before the lock is released
	woken []*lane // by effects, since the connections were last settled
}

// place is a waiter's position in a lane.
type place struct {
	lane    *lane
	element *list.Element
}

func (ws *waiters) join(w *waiter, key string, id laneID) {
	if ws.byKey == nil {
		ws.byKey, ws.byTicket = map[string]map[laneID]*lane{}, map[string][]*waiter{}
	}
	if ws.byKey[key] == nil {
		ws.byKey[key] = map[laneID]*lane{}
	}
	l := ws.byKey[key][id]
	if l == nil {
		l = &lane{id: id, key: key}
		ws.byKey[key][id] = l
	} else if l.waiters.Back().Value == w {
		return // it named the key twice
	}
	l.resting++
	w.places = append(w.places, place{l, l.waiters.PushBack(w)})
}

// leave takes out a waiter that has no try in flight.
func (ws *waiters) leave(w *waiter) {
	for _, p := range w.places {
		l := p.lane
		l.resting--
		if l.waiters.Remove(p.element); l.waiters.Len() == 0 {
			if delete(ws.byKey[l.key], l.id); len(ws.byKey[l.key]) == 0 {
				delete(ws.byKey, l.key)
			}
		}
		ws.stir(l)
	}
	w.places = nil
	if rest := slices.DeleteFunc(ws.byTicket[w.ticket], func(other *waiter) bool { return other == w }); len(rest) > 0 {
		ws.byTicket[w.ticket] = rest
	} else {
		delete(ws.byTicket, w.ticket)
	}
}

func (ws *waiters) stir(l *lane) {
	if !l.dirty {
		l.dirty, ws.dirty = true, append(ws.dirty, l)
	}
}

func (ws *waiters) wake(l *lane) {
	if l.news = true; !l.dirty {
		ws.stir(l)
		ws.woken = append(ws.woken, l)
	}
}

func (ws *waiters) wakeKey(db int, key []byte) {
	for id, l := range ws.byKey[string(key)] {
		if id.db == db {
			ws.wake(l)
		}
	}
}

func (ws *waiters) wakeAll() {
	for _, lanes := range ws.byKey {
		for _, l := range lanes {
			ws.wake(l)
		}
	}
	for ticket := range ws.byTicket {
		ws.wakeTicket([]byte(ticket))
	}
}

// wakeTicket has the repeats of a request fetch the answer that it has got.
func (ws *waiters) wakeTicket(ticket []byte) {
	for _, w := range ws.byTicket[string(ticket)] {
		w.fetch = true
		w.conn.touch()
	}
}

// serveLanes starts the tries that can succeed, and reports whether it did anything.
func (s *Server) serveLanes() bool {
	ws := &s.waiters
	if len(ws.dirty) == 0 {
		return false
	}
	store := s.store()
	if store == nil {
		return false
	}
	for i := 0; i < len(ws.dirty); i++ {
		l := ws.dirty[i]
		ws.dirty[i], l.dirty = nil, false
		l.serve(store)
	}
	ws.dirty = ws.dirty[:0]
	return true
}

// serve lets as many waiters try as there are elements. Their tries reach the
// log in the order in which they start.
func (l *lane) serve(store *kv.Store) {
	budget := store.Offers(l.id.db, []byte(l.key), l.id.family)
	if l.id.family == command.CatStream && l.id.reader == 0 {
		budget = 1 // a group's reader is also told that the stream is gone
	}
	if l.id.family == command.CatStream && !l.news {
		budget = 0
	}
	for e := l.waiters.Front(); e != nil && budget > 0; e, budget = e.Next(), budget-1 {
		if w := e.Value.(*waiter); !w.trying && !w.conn.inputEnded {
			w.try(kv.TryNow)
		}
	}
	l.followers = slices.DeleteFunc(l.followers, func(f follower) bool {
		if l.serving(f.upTo) {
			return false
		}
		f.conn.following--
		f.conn.touch()
		return true
	})
}

// serving reports whether the lane is not done with a waiter who arrived up to a point.
func (l *lane) serving(upTo uint64) bool {
	if l.waiters.Len() == 0 {
		return false
	}
	first := l.waiters.Front().Value.(*waiter)
	return first.arrival <= upTo && (first.trying || l.dirty)
}

// follow holds back c's next command until the lanes that have just been woken
// are served.
func (ws *waiters) follow(c *conn) {
	for _, l := range ws.woken {
		if l.serving(ws.arrivals) {
			l.followers = append(l.followers, follower{c, ws.arrivals})
			c.following++
		}
	}
}

// mayFeed reports whether a command may give a waiter what it lacks. The
// connection's pipeline then stops behind it.
func (s *Server) mayFeed(db int, spec *command.Spec, args [][]byte) bool {
	if len(s.waiters.byKey) == 0 || !spec.Flags.Has(command.Write) && !isScript(spec) || spec.Flags.Has(command.Blocking) && !moves(spec) {
		return false
	}
	if spec.Name == "swapdb" {
		return true
	}
	s.keys = spec.AppendKeys(s.keys[:0], args)
	for _, key := range s.keys {
		for id, l := range s.waiters.byKey[string(args[key.Index])] {
			if store := s.store(); store == nil || id.db != db || id.family == command.CatStream ||
				l.waiters.Len() > store.Offers(db, args[key.Index], id.family) {
				return true
			}
		}
	}
	return false
}

func moves(spec *command.Spec) bool { return spec.Name == "blmove" || spec.Name == "brpoplpush" }
