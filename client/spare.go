package client

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"

	"github.com/redis/go-redis/v9"
)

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

// spare sends the client's own commands, on connections outside the pool. The calls
// that wait for those commands may be holding the whole pool, as Watch does.
//
// go-redis tells nobody when a client is closed, so these connections last only as
// long as some call is using them.
type spare struct {
	options redis.Options
	main    *tap

	mu      sync.Mutex
	users   int
	client  *redis.Client // nil without users
	senders *tap
}

func newSpare(o redis.Options, main *tap) *spare {
	o.Dialer = func(ctx context.Context, network, addr string) (net.Conn, error) {
		return (*main.dial.Load())(ctx, network, addr)
	}
	o.MinIdleConns, o.Limiter, o.CommandMetadata = 0, nil, nil
	o.ClientSideCache, o.ClientSideCacheConfig, o.PushNotificationProcessor = nil, nil, nil
	return &spare{options: o, main: main}
}

func (s *spare) pipeline(ctx context.Context, cmds []redis.Cmder) error {
	senders := s.join()
	defer s.leave()
	return s.unlessClosed(ctx, senders.pipeline(ctx, cmds))
}

func (s *spare) transaction(ctx context.Context, cmds []redis.Cmder) error {
	senders := s.join()
	defer s.leave()
	return s.unlessClosed(ctx, senders.transaction(ctx, cmds))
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

// unlessClosed ends the retries of a client that has been closed. Its pool says so
// before it looks at the context, and otherwise a cancelled one sends nothing.
func (s *spare) unlessClosed(ctx context.Context, err error) error {
	if !judge(err).isPassing() {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	cancel()
	if errors.Is(s.main.pipeline(ctx, []redis.Cmder{redis.NewCmd(ctx, "ping")}), redis.ErrClosed) {
		return redis.ErrClosed
	}
	return err
}
