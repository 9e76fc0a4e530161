package cachekv

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/copsedb/copse/internal/clock"
)

// lease is the server's promise that a key does not change.
type lease struct {
	key      string
	id       int64         // 0 if none was granted
	deadline time.Duration // on the holder's clock
	line     *line         // where the server asks for it
	ended    atomic.Bool   // set before the server hears of it
}

func (l *lease) holds() bool { return !l.expired() && !l.ended.Load() }

func (l *lease) expired() bool { return l.line.holder.now() >= l.deadline }

// holder obtains leases and gives them back, over one line at a time.
type holder struct {
	rdb               *redis.Client
	timeout           time.Duration
	now               func() time.Duration // goes on while the machine is suspended
	obtained, revoked atomic.Uint64

	ctx     context.Context // ends when Close runs out of time
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu      sync.Mutex
	line    *line
	closed  bool
	lastErr error // of the latest line to end
}

func newHolder(rdb *redis.Client, timeout time.Duration) *holder {
	ctx, cancel := context.WithCancel(context.Background())
	return &holder{rdb: rdb, timeout: timeout, now: clock.New().Elapsed, ctx: ctx, cancel: cancel}
}

// obtain returns nil on any failure. The caller then reads through the client,
// which knows how to retry and reports a lasting error better.
func (h *holder) obtain(key string, length time.Duration) *entry {
	l := h.currentLine()
	if l == nil {
		return nil
	}
	timer := time.NewTimer(h.timeout)
	defer timer.Stop()
	select {
	case e := <-l.request(key, length):
		return e
	case <-timer.C:
		l.hangUp()
		return nil
	}
}

func (h *holder) currentLine() *line {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed {
		return nil
	}
	if h.line == nil || h.line.ctx.Err() != nil {
		l := newLine(h)
		h.line = l
		h.running.Go(func() {
			err := h.releaseElsewhere(l.run())
			h.mu.Lock()
			defer h.mu.Unlock()
			h.lastErr = err
		})
	}
	return h.line
}

func (h *holder) giveBack(l *lease) { l.line.release(l) }

// releaseElsewhere gives back the leases of a line that has ended. They would stay
// safe to use, but the server could not ask for them and writers would wait.
func (h *holder) releaseElsewhere(leases []*lease) error {
	ctx, cancel := context.WithTimeout(h.ctx, h.timeout)
	defer cancel()
	_, err := h.rdb.Pipelined(ctx, func(p redis.Pipeliner) error {
		for _, l := range leases {
			if !l.expired() {
				p.Do(ctx, "lease", "release", l.key, l.id)
			}
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("cachekv: giving leases back: %w", err)
	}
	return nil
}

func (h *holder) close() error {
	h.mu.Lock()
	h.closed, h.lastErr = true, nil
	l := h.line
	h.mu.Unlock()
	defer h.cancel()
	defer time.AfterFunc(h.timeout, h.cancel).Stop()
	if l != nil {
		l.finish()
	}
	h.running.Wait()
	return h.lastErr
}
