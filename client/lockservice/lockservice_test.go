package lockservice

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/copsedb/copse/client"
	"github.com/copsedb/copse/client/internal/testnode"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func start(t *testing.T, settings ...[2]string) (addr string) {
	addr, stop := testnode.Start(settings...)
	t.Cleanup(stop)
	return addr
}

func connect(t *testing.T, addr string, o redis.Options) *redis.Client {
	rdb, err := client.New(client.Options{Addrs: []string{addr}, Redis: o})
	must(t, err)
	t.Cleanup(func() { _ = rdb.Close() })
	return rdb
}

func open(t *testing.T, rdb *redis.Client, o Options) *Service {
	s, err := New(rdb, o)
	must(t, err)
	return s
}

// sleeper is a stopwatch that the test can move on.
type sleeper struct {
	awake stopwatch
	slept *atomic.Int64
}

func (s sleeper) Elapsed() time.Duration { return s.awake.Elapsed() + time.Duration(s.slept.Load()) }

func TestALockRunsOutWhileTheMachineIsSuspended(t *testing.T) {
	s := open(t, connect(t, start(t), redis.Options{}), Options{TTL: time.Hour})
	var slept atomic.Int64
	s.clock = sleeper{s.clock, &slept}
	l, err := s.TryAcquire(t.Context(), "x")
	must(t, err)
	for _, c := range []struct {
		slept time.Duration
		held  bool
	}{{30 * time.Minute, true}, {55 * time.Minute, false}} {
		if slept.Store(int64(c.slept)); l.Held() != c.held {
			t.Errorf("after %v, Held is %v", c.slept, !c.held)
		}
	}
	must(t, l.Release(t.Context()))
}
