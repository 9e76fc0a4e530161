package applications

import (
	"errors"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-redsync/redsync/v4"
	"github.com/go-redsync/redsync/v4/redis/goredis/v9"
	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"
)

const contenders = 3

func goClients() []application {
	return []application{
		{name: "go-redis", start: inProcess(plain)},
		{name: "go-redis pipelines", start: inProcess(pipelines)},
		{name: "go-redis transactions", start: inProcess(transactions)},
		{name: "go-redis cache", start: inProcess(goRedisCache)},
		{name: "rueidis", start: inProcess(rueidisCache)},
		{name: "redsync", start: inProcess(mutexes)},
	}
}

func connect(t *testing.T, s site, cache *redis.ClientSideCacheConfig) *redis.Client {
	c := redis.NewClient(&redis.Options{Addr: s.node.Addr, DB: s.db, Protocol: 3, ReadTimeout: timeout(), ClientSideCacheConfig: cache})
	t.Cleanup(func() { _ = c.Close() })
	return c
}

// expect checks the integer that a command gave.
func expect(cmd *redis.IntCmd, want int) error {
	if cmd.Err() != nil || cmd.Val() != int64(want) {
		return fmt.Errorf("%v, want %d", cmd, want)
	}
	return nil
}

func expectValue(cmd *redis.StringCmd, want int) error {
	if cmd.Val() != strconv.Itoa(want) {
		return fmt.Errorf("%v, want %d", cmd, want)
	}
	return nil
}

func contend(work func() error) error {
	var wg sync.WaitGroup
	errs := make([]error, contenders)
	for i := range errs {
		wg.Go(func() { errs[i] = work() })
	}
	wg.Wait()
	return errors.Join(errs...)
}

func plain(t *testing.T, s site) round {
	ctx, c := t.Context(), connect(t, s, nil)
	return func(n int) error {
		return errors.Join(
			expect(c.Incr(ctx, "visits"), n),
			c.Set(ctx, "session", n, time.Hour).Err(),
			expectValue(c.Get(ctx, "session"), n),
			expect(c.HIncrBy(ctx, "user", "logins", 1), n),
			expect(c.ZAdd(ctx, "ranks", redis.Z{Score: float64(n), Member: n}), 1),
			expect(c.ZRank(ctx, "ranks", strconv.Itoa(n)), n-1),
			expect(c.RPush(ctx, "inbox", n), 1),
			expectValue(c.BLMove(ctx, "inbox", "archive", "left", "right", 0), n),
			expect(c.LLen(ctx, "archive"), n),
		)
	}
}

func pipelines(t *testing.T, s site) round {
	const depth = 50
	ctx, c := t.Context(), connect(t, s, nil)
	return func(n int) error {
		pipe := c.Pipeline()
		var writes [depth]*redis.IntCmd
		var reads [depth]*redis.StringCmd
		for i := range depth {
			writes[i], reads[i] = pipe.Incr(ctx, "count"), pipe.Get(ctx, "count")
		}
		_, err := pipe.Exec(ctx)
		for i := 0; i < depth && err == nil; i++ {
			want := (n-1)*depth + i + 1
			err = errors.Join(expect(writes[i], want), expectValue(reads[i], want))
		}
		return err
	}
}

func transactions(t *testing.T, s site) round {
	ctx, c := t.Context(), connect(t, s, nil)
	deposit := func(tx *redis.Tx) error {
		balance, err := tx.Get(ctx, "balance").Int()
		if err != nil && !errors.Is(err, redis.Nil) {
			return err
		}
		_, err = tx.TxPipelined(ctx, func(pipe redis.Pipeliner) error {
			pipe.Set(ctx, "balance", balance+1, 0)
			pipe.RPush(ctx, "deposits", 1)
			return nil
		})
		return err
	}
	return func(n int) error {
		err := contend(func() error {
			for {
				if err := c.Watch(ctx, deposit, "balance"); !errors.Is(err, redis.TxFailedErr) {
					return err
				}
			}
		})
		return errors.Join(err, expectValue(c.Get(ctx, "balance"), n*contenders), expect(c.LLen(ctx, "deposits"), n*contenders))
	}
}

// cached writes a key, and reads it until the new value comes from the cache.
// An invalidation takes a moment, so the value before may be seen, but no other.
func cached(t *testing.T, s site, key string, read func() (value string, hit bool, err error)) round {
	ctx, writer := t.Context(), connect(t, s, nil)
	return func(n int) error {
		if err := expect(writer.Incr(ctx, key), n); err != nil {
			return err
		}
		for {
			value, hit, err := read()
			switch {
			case err != nil:
				return err
			case value == strconv.Itoa(n) && hit:
				return nil
			case value != strconv.Itoa(n) && value != strconv.Itoa(n-1):
				return fmt.Errorf("read %s after writing %d", value, n)
			}
			time.Sleep(time.Millisecond)
		}
	}
}

func goRedisCache(t *testing.T, s site) round {
	s.db = 0 // go-redis caches in no other
	c := connect(t, s, &redis.ClientSideCacheConfig{})
	return cached(t, s, "go-redis:price", func() (string, bool, error) {
		before := c.CSCStats().Hits
		value, err := c.Get(t.Context(), "go-redis:price").Result()
		return value, c.CSCStats().Hits > before, err
	})
}

func rueidisCache(t *testing.T, s site) round {
	c, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{s.node.Addr}, SelectDB: s.db, ConnWriteTimeout: timeout()})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return cached(t, s, "rueidis:price", func() (string, bool, error) {
		reply := c.DoCache(t.Context(), c.B().Get().Key("rueidis:price").Cache(), time.Hour)
		value, err := reply.ToString()
		return value, reply.IsCacheHit(), err
	})
}

func mutexes(t *testing.T, s site) round {
	ctx, c := t.Context(), connect(t, s, nil)
	locks := redsync.New(goredis.NewPool(c))
	var holders atomic.Int32
	guarded := func(m *redsync.Mutex) error {
		defer holders.Add(-1)
		if holders.Add(1) != 1 {
			return errors.New("the lock has two holders")
		}
		count, err := c.Get(ctx, "guarded").Int()
		if err != nil && !errors.Is(err, redis.Nil) {
			return err
		}
		if ok, err := m.ExtendContext(ctx); !ok {
			return errors.Join(errors.New("the lock was not extended"), err)
		}
		return c.Set(ctx, "guarded", count+1, 0).Err()
	}
	return func(n int) error {
		err := contend(func() error {
			m := locks.NewMutex("lock", redsync.WithExpiry(time.Hour), redsync.WithTries(10000), redsync.WithRetryDelay(5*time.Millisecond))
			if err := m.LockContext(ctx); err != nil {
				return err
			}
			failure := guarded(m)
			if ok, err := m.UnlockContext(ctx); !ok {
				return errors.Join(failure, errors.New("the lock was not released"), err)
			}
			return failure
		})
		return errors.Join(err, expectValue(c.Get(ctx, "guarded"), n*contenders))
	}
}
