package lockservice

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

// Lock is one holding of a lock. It is safe for concurrent use.
type Lock struct {
	service    *Service
	key, owner string
	token      int64

	lost   chan struct{}
	losing sync.Once

	// These are unset without a TTL.
	deadline    atomic.Int64 // on the service's clock
	stopKeeping context.CancelFunc
}

// Token is greater than that of every earlier holding of any lock with the same Prefix.
func (l *Lock) Token() int64 { return l.token }

// Lost is closed when the lock can no longer be relied on: a renewal found it
// gone or did not succeed in time, or Release was called.
func (l *Lock) Lost() <-chan struct{} { return l.lost }

// Held reports whether the lock can still be relied on. It reads the clock, so
// unlike Lost it is right straight after the process was paused or the machine
// was suspended.
func (l *Lock) Held() bool {
	if l.service.ttl > 0 && l.left() <= 0 {
		l.lose()
	}
	select {
	case <-l.lost:
		return false
	default:
		return true
	}
}

func (l *Lock) left() time.Duration { return time.Duration(l.deadline.Load()) - l.service.now() }

func (l *Lock) lose() { l.losing.Do(func() { close(l.lost) }) }

// Release frees the lock, unless somebody else holds it by now. After an error
// other than ErrLost it may be called again.
func (l *Lock) Release(ctx context.Context) error {
	l.lose()
	if l.stopKeeping != nil {
		l.stopKeeping()
	}
	removed, err := l.remove(ctx)
	if err != nil {
		return fmt.Errorf("lockservice: releasing %q: %w", l.key, err)
	}
	if !removed {
		return ErrLost
	}
	return nil
}

func (l *Lock) remove(ctx context.Context) (bool, error) {
	return l.service.rdb.Do(ctx, "delifeq", l.key, l.owner).Bool()
}

// removeLater frees a lock that its caller will not be given.
func (l *Lock) removeLater(ctx context.Context) {
	go func() { _, _ = l.remove(context.WithoutCancel(ctx)) }()
}

// set returns the SET that makes this holding the lock's owner, on a condition.
func (l *Lock) set(condition ...any) []any {
	args := append([]any{"set", l.key, l.owner}, condition...)
	if ttl := l.service.ttl; ttl > 0 {
		args = append(args, "px", ttl.Milliseconds())
	}
	return args
}

func (l *Lock) renew(ctx context.Context) error {
	err := l.service.rdb.Do(ctx, l.set("ifeq", l.owner)...).Err()
	if errors.Is(err, redis.Nil) {
		return ErrLost
	}
	return err
}

// extend counts the TTL from before it was asked for, less a tenth for the clocks.
func (l *Lock) extend(asked time.Duration) {
	l.deadline.Store(int64(asked + l.service.ttl - l.service.ttl/10))
}

// keep renews the lock in the background, until it is released or lost.
func (l *Lock) keep(asked time.Duration) {
	ctx, cancel := context.WithCancel(context.Background())
	l.stopKeeping = cancel
	l.extend(asked)
	go func() {
		defer cancel()
		defer l.lose()
		for wait := l.service.ttl/3 - l.service.since(asked); ; {
			var err error
			if wait, err = l.renewAfter(ctx, wait); err != nil {
				return
			}
		}
	}()
}

// renewAfter waits, tries one renewal, and returns how long to wait for the next.
func (l *Lock) renewAfter(ctx context.Context, wait time.Duration) (time.Duration, error) {
	ctx, cancel := context.WithTimeout(ctx, l.left())
	defer cancel()
	defer context.AfterFunc(ctx, l.lose)() // on time, even if the call hangs
	select {
	case <-ctx.Done():
		return 0, ErrLost
	case <-time.After(wait):
	}
	// Timers stop during a suspension, so the deadline may have passed unnoticed.
	if !l.Held() {
		return 0, ErrLost
	}
	asked := l.service.now()
	switch err := l.renew(ctx); {
	case errors.Is(err, ErrLost) || !l.Held():
		return 0, ErrLost
	case err != nil:
		return l.service.ttl / 20, nil // tried again until the deadline
	}
	l.extend(asked)
	return l.service.ttl/3 - l.service.since(asked), nil
}
