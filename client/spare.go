package client

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

// poolPatience is how long the client's own commands wait for a pooled connection.
const poolPatience = 20 * time.Millisecond

// sender is go-redis's way of making one attempt at some commands.
type sender = redis.ProcessPipelineHook

// tap is a hook that changes nothing. Each AddHook rebuilds the chain, so as a
// client's first hook it sees go-redis's own senders, and later the whole chain of
// dial hooks.
type tap struct {
	pipeline, transaction sender
	dial                  atomic.Pointer[redis.DialHook]
}

func (t *tap) DialHook(next redis.DialHook) redis.DialHook {
	t.dial.Store(&next)
	return next
}

func (*tap) ProcessHook(next redis.ProcessHook) redis.ProcessHook { return next }

func (t *tap) ProcessPipelineHook(next sender) sender {
	if t.pipeline == nil {
		t.pipeline = next
	} else if t.transaction == nil {
		t.transaction = next
	}
	return next
}

// spare sends the client's own commands. If the pool has no connection for them soon,
// they go outside it, since the calls that wait for those commands may be holding the
// whole pool, as Watch does.
//
// go-redis tells nobody when a client is closed, so connections outside the pool last
// only as long as some call is using them. That is why the pool comes first: callers
// whose deadlines are too short to make a connection would never get one.
type spare struct {
	options redis.Options
	main    *tap
	nodes   *nodes

	mu      sync.Mutex
	users   int
	client  *redis.Client // nil without users
	senders *tap
}

func newSpare(o redis.Options, main *tap, nodes *nodes) *spare {
	o.Dialer = func(ctx context.Context, network, addr string) (net.Conn, error) {
		return (*main.dial.Load())(ctx, network, addr)
	}
	o.MinIdleConns, o.Limiter, o.CommandMetadata = 0, nil, nil
	o.ClientSideCache, o.ClientSideCacheConfig, o.PushNotificationProcessor = nil, nil, nil
	return &spare{options: o, main: main, nodes: nodes}
}

func (s *spare) pipeline(ctx context.Context, cmds []redis.Cmder) error {
	return s.send(ctx, cmds, func(t *tap) sender { return t.pipeline })
}

func (s *spare) transaction(ctx context.Context, cmds []redis.Cmder) error {
	return s.send(ctx, cmds, func(t *tap) sender { return t.transaction })
}

// send takes the context of an attempt.
func (s *spare) send(ctx context.Context, cmds []redis.Cmder, way func(*tap) sender) error {
	a := ctx.Value(attemptKey{s.nodes}).(*attempt)
	pooled, cancel := context.WithCancel(ctx)
	defer cancel()
	defer time.AfterFunc(poolPatience, func() {
		if a.socket.Load() == nil {
			cancel()
		}
	}).Stop()
	err := way(s.main)(pooled, cmds)
	if err == nil || ctx.Err() != nil || errors.Is(err, errUnreachable) || errors.Is(err, redis.ErrClosed) {
		return err
	}
	// A connection may have come just as the wait ended, and its handshake been cancelled.
	if a.socket.Load() != nil && !errors.Is(err, context.Canceled) {
		return err
	}
	setErr(cmds, nil)
	senders := s.join()
	defer s.leave()
	return way(senders)(ctx, cmds)
}

func (s *spare) join() *tap {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.users++; s.users == 1 {
		s.client, s.senders = redis.NewClient(&s.options), new(tap)
		s.client.AddHook(s.senders)
	}
	return s.senders
}

func (s *spare) leave() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.users--; s.users == 0 {
		_ = s.client.Close() // no reply is outstanding
		s.client, s.senders = nil, nil
	}
}
