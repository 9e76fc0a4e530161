package client

import (
	"container/list"
	"context"
	"fmt"
	"sync"

	"github.com/redis/go-redis/v9"
)

// maxWindow is how far a session's numbers may run ahead of its oldest call. A
// call that blocks keeps the server from forgetting any later reply, so the
// others then leave the session to it and go on in a new one.
const maxWindow = 8 * maxBatch

type session struct {
	id    int64
	last  uint64    // the highest number given out
	holds list.List // of *hold, lowest first
}

// done is the number up to which no reply is needed any more.
func (s *session) done() uint64 {
	if oldest := s.holds.Front(); oldest != nil {
		return oldest.Value.(*hold).first.seq - 1
	}
	return s.last
}

type requestID struct {
	session *session
	seq     uint64
}

func (id requestID) prefix(done *tally) []any {
	return append(make([]any, 0, 8), "once", id.session.id, id.seq, done)
}

// hold is a run of numbers whose replies the server must keep.
type hold struct {
	first requestID
	place *list.Element
}

// sessions hands out request ids.
type sessions struct {
	opening turn

	mu      sync.Mutex
	current *session // nil until one is opened
	// owed holds the abandoned writes, and with number 0 the sessions to close. No
	// write starts until it is empty, which bounds it.
	owed map[requestID]struct{}
}

// reserve returns n consecutive ids.
func (h *hook) reserve(ctx context.Context, r *retrier, n uint64) (*hold, error) {
	if held := h.sessions.take(n); held != nil {
		return held, nil
	}
	if err := h.sessions.opening.take(ctx, r); err != nil {
		return nil, fmt.Errorf("copse: waiting for a session: %w", err)
	}
	defer h.sessions.opening.give()
	for {
		if err := h.tidy(ctx, r); err != nil {
			return nil, fmt.Errorf("copse: fencing off an abandoned write: %w", err)
		}
		if held := h.sessions.take(n); held != nil {
			return held, nil
		}
		if h.sessions.isOpen() {
			continue
		}
		open := redis.NewIntCmd(ctx, "session", "open")
		if err := h.ask(ctx, r, open); err != nil {
			return nil, fmt.Errorf("copse: opening a session: %w", err)
		}
		h.sessions.install(open.Val())
	}
}

// take returns nil if there is tidying to do or a session to open.
func (t *sessions) take(n uint64) *hold {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.current
	if s != nil && s.last-s.done() >= maxWindow {
		t.current = nil
	}
	if t.current == nil || len(t.owed) > 0 {
		return nil
	}
	held := &hold{first: requestID{s, s.last + 1}}
	held.place = s.holds.PushBack(held)
	s.last += n
	return held
}

func (t *sessions) isOpen() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.current != nil
}

func (t *sessions) install(id int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.current = &session{id: id}
}

// retire keeps new calls out of a session.
func (t *sessions) retire(s *session) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.current == s {
		t.current = nil
	}
}

func (t *sessions) done(held *hold) uint64 {
	if held == nil {
		return 0
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return held.first.session.done()
}

func (t *sessions) release(held *hold) {
	if held == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	s := held.first.session
	if s.holds.Remove(held.place); s != t.current && s.holds.Len() == 0 {
		t.owe(requestID{session: s})
	}
}

func (t *sessions) abandon(id requestID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.owe(id)
}

func (t *sessions) owe(id requestID) {
	if t.owed == nil {
		t.owed = map[requestID]struct{}{}
	}
	t.owed[id] = struct{}{}
}

// chores returns up to a batch of what is owed.
func (t *sessions) chores() (ids []requestID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for id := range t.owed {
		if ids = append(ids, id); len(ids) == maxBatch {
			break
		}
	}
	return ids
}

func (t *sessions) finish(id requestID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.owed, id)
}
