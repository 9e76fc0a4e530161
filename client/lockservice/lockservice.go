// Package lockservice provides named locks on Copse's conditional writes.
//
// A lock is a key that holds its owner's random name. Without a TTL it is held
// until it is released, as in the Grove paper. With one it is renewed in the
// background and outlives a dead holder by at most the TTL. A holder that is
// paused can then lose the lock without knowing, so whatever the lock protects
// should refuse a Token lower than one that it has seen.
package lockservice

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/copsedb/copse/client"
	"github.com/copsedb/copse/internal/clock"
)

var (
	// ErrHeld is returned by TryAcquire when the lock could not be had at once.
	ErrHeld = errors.New("lockservice: the lock is held")
	// ErrLost is returned by Release when the lock was no longer the caller's.
	ErrLost = errors.New("lockservice: the lock was lost")
	// ErrEviction is wrapped by the error of Acquire and TryAcquire when the cluster
	// may evict the lock or the counter of tokens, or will not say whether it may.
	ErrEviction = errors.New("lockservice: the lock is not safe from eviction")
)

const minTTL = 10 * time.Millisecond

// A waiter looks at a lock this often.
const minPoll, maxPoll = time.Millisecond, 10 * time.Millisecond

// Options configures a service.
type Options struct {
	// Prefix begins every key: PREFIXheld:NAME for a lock, and PREFIXtoken for the
	// counter of fencing tokens, which must never be deleted. The default is "lock:".
	Prefix string
	// TTL is how long a lock outlives its last renewal: at least 10 ms, or zero for ever.
	TTL time.Duration
	// AllowEviction hands out locks without reading the cluster's eviction policy.
	// If a lock is then evicted, it can have two holders.
	AllowEviction bool
}

// Service hands out locks. It is safe for concurrent use.
type Service struct {
	rdb    *redis.Client
	prefix string
	ttl    time.Duration
	clock  stopwatch
	policy *policyReader // nil if eviction is allowed
}

// stopwatch goes on while the machine is suspended. It is no func, since a field of
// that type would stop other modules from comparing a Service.
type stopwatch interface{ Elapsed() time.Duration }

// New returns a service on rdb, which should come from client.New.
func New(rdb *redis.Client, o Options) (*Service, error) {
	if o.TTL != 0 && o.TTL < minTTL {
		return nil, fmt.Errorf("lockservice: the TTL must be 0 or at least %v", minTTL)
	}
	s := &Service{
		rdb: rdb, prefix: cmp.Or(o.Prefix, "lock:"), ttl: o.TTL.Truncate(time.Millisecond),
		clock: clock.New(),
	}
	if !o.AllowEviction {
		s.policy = &policyReader{rdb: rdb}
	}
	return s, nil
}

// confirm gives a lock back unless its keys are safe from eviction. The policy is
// read after the lock was taken: read before, it could change and a holder's key be
// evicted in between.
func (s *Service) confirm(ctx context.Context, l *Lock) error {
	if s.policy == nil {
		return nil
	}
	err := s.policy.check(ctx, s.ttl > 0)
	if errors.Is(err, ErrEviction) {
		// The cluster is answering, and the program may well exit on this error.
		if _, failure := l.remove(ctx); failure == nil {
			return err
		}
	}
	if err != nil {
		l.removeLater(ctx)
	}
	return err
}

func (s *Service) now() time.Duration { return s.clock.Elapsed() }

func (s *Service) since(t time.Duration) time.Duration { return s.now() - t }

func (s *Service) key(name string) string { return s.prefix + "held:" + name }

// Acquire waits for the lock, until ctx ends. Waiters are served in no
// particular order. Once it has returned, ctx has no bearing on the lock.
func (s *Service) Acquire(ctx context.Context, name string) (*Lock, error) {
	for poll := minPoll; ; {
		l, err := s.TryAcquire(ctx, name)
		if !errors.Is(err, ErrHeld) {
			return l, err
		}
		// Waiting takes only reads, which cost the cluster no disk write.
		for held := int64(1); held != 0; poll = min(2*poll, maxPoll) {
			select {
			case <-ctx.Done():
				return nil, ctx.Err()
			case <-time.After(poll/2 + mathrand.N(poll/2)):
			}
			if held, err = s.rdb.Exists(ctx, s.key(name)).Result(); err != nil {
				return nil, fmt.Errorf("lockservice: waiting for %q: %w", name, err)
			}
		}
	}
}

// TryAcquire takes the lock if it is free, and otherwise returns ErrHeld.
func (s *Service) TryAcquire(ctx context.Context, name string) (*Lock, error) {
	l := &Lock{service: s, key: s.key(name), owner: rand.Text(), lost: make(chan struct{})}
	asked := s.now()
	// One step takes both, or a holder that paused between them could draw a
	// higher token than its successor.
	var previous *redis.Cmd
	var token *redis.IntCmd
	_, _ = s.rdb.TxPipelined(ctx, func(p redis.Pipeliner) error { // each command has its error
		previous = p.Do(ctx, l.set("nx", "get")...)
		token = p.Incr(ctx, s.prefix+"token")
		return nil
	})
	owner, err := previous.Text()
	if errors.Is(err, redis.Nil) {
		owner, err = l.owner, nil
	}
	if err = cmp.Or(err, token.Err()); err != nil {
		if owner == l.owner || errors.Is(err, client.ErrUncertain) {
			// The client fences off the write in doubt before it sends this one.
			l.removeLater(ctx)
		}
		return nil, fmt.Errorf("lockservice: acquiring %q: %w", name, err)
	}
	if owner != l.owner {
		return nil, ErrHeld
	}
	if err := s.confirm(ctx, l); err != nil {
		return nil, fmt.Errorf("lockservice: acquiring %q: %w", name, err)
	}
	l.token = token.Val()
	if s.ttl == 0 {
		return l, nil
	}
	// The reply may have taken so long that the lock has run out, or soon will.
	if s.since(asked) > s.ttl/2 {
		asked = s.now()
		if err := l.renew(ctx); errors.Is(err, ErrLost) {
			return nil, ErrHeld
		} else if err != nil {
			return nil, fmt.Errorf("lockservice: acquiring %q: %w", name, err)
		}
	}
	if l.keep(asked); !l.Held() {
		return nil, ErrHeld
	}
	return l, nil
}
