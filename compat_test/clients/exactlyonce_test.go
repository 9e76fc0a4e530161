package clients_test

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/copsedb/copse/client"
	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/proxy"
)

func TestLostRepliesDoubleOnlyAStockClientsWrites(t *testing.T) {
	const n = 20
	node := harness.StartLone(t)
	p, ctx := proxy.New(t, node.Addr), t.Context()
	count := func(key string, rdb *redis.Client) int {
		for range n / 2 {
			must(t, rdb.Incr(ctx, key).Err()) // so that no handshake is what gets lost
			var err error
			losingReply(t, p, func() { err = rdb.Incr(ctx, key).Err() })
			must(t, err)
		}
		total, err := rdb.Get(ctx, key).Int()
		must(t, err)
		return total
	}
	stock := redis.NewClient(&redis.Options{Addr: p.Addr()})
	defer func() { _ = stock.Close() }()
	ours, theirs := count("ours", connect(t, p.Addr())), count("stock", stock)
	t.Logf("%d INCRs: client counts %d, stock go-redis %d", n, ours, theirs)
	if ours != n || theirs <= n {
		t.Fail()
	}
}

// counting returns a job that adds to its own counter and checks every reply.
func counting(key string, pipeline func() redis.Pipeliner, depth int) func(context.Context) error {
	var count int64
	return func(ctx context.Context) error {
		p := pipeline()
		for i := range depth {
			if p.Incr(ctx, key); i%4 == 1 {
				p.Get(ctx, key)
			}
		}
		cmds, err := p.Exec(ctx)
		for _, cmd := range cmds {
			if incr, ok := cmd.(*redis.IntCmd); ok {
				if count++; incr.Val() != count {
					return fmt.Errorf("%v, want %d", cmd, count)
				}
			} else if cmd.(*redis.StringCmd).Val() != strconv.FormatInt(count, 10) {
				return fmt.Errorf("%v, want %d", cmd, count)
			}
		}
		return err
	}
}

func TestWritesOutlastTheirNode(t *testing.T) {
	c := harness.StartCluster(t)
	w := newWorkers(t)
	for i := range c.Nodes {
		rdb := connectWith(t, client.Options{Addrs: addrsFrom(c, i), AttemptTimeout: time.Second})
		w.add(counting(fmt.Sprint("single", i), rdb.Pipeline, 1))
		w.add(counting(fmt.Sprint("pipeline", i), rdb.Pipeline, 8))
		w.add(counting(fmt.Sprint("transaction", i), rdb.TxPipeline, 4))
	}
	w.await(10)
	c.Primary().Kill()
	w.await(10)
	c.Start()
	frozen := c.Primary()
	frozen.Pause()
	w.await(10)
	frozen.Resume() // it still holds the requests that were sent elsewhere
	c.AwaitSettled()
	w.await(10)
	w.stop()
}

func TestWatchedTransactionIsNeverReplayedUnwatched(t *testing.T) {
	node := harness.StartLone(t)
	p, other, ctx := proxy.New(t, node.Addr), node.Connect(t), t.Context()
	rdb := connectWith(t, client.Options{Addrs: []string{p.Addr()}, Redis: redis.Options{PoolSize: 1, PipelinePoolSize: -1}})
	for _, c := range []struct {
		name  string
		fault func(exec func())
		want  error
		value string
	}{
		{"nothing goes wrong", func(exec func()) { exec() }, nil, "1"},
		{"the reply is lost", func(exec func()) { losingReply(t, p, exec) }, nil, "1"},
		{"the reply that it failed is lost", func(exec func()) {
			other.Expect("+OK", "SET", "k", "7")
			losingReply(t, p, exec)
		}, redis.TxFailedErr, "7"},
		{"the request is lost", func(exec func()) {
			p.Cut()
			p.Heal()
			other.Expect("+OK", "SET", "k", "7")
			exec()
		}, redis.TxFailedErr, "7"},
	} {
		must(t, rdb.Set(ctx, "k", 0, 0).Err())
		var incr *redis.IntCmd
		err := rdb.Watch(ctx, func(tx *redis.Tx) (err error) {
			pipe := tx.TxPipeline()
			incr = pipe.Incr(ctx, "k")
			c.fault(func() { _, err = pipe.Exec(ctx) })
			return err
		}, "k")
		if got := rdb.Get(ctx, "k").Val(); !errors.Is(err, c.want) || got != c.value || err == nil && incr.Val() != 1 {
			t.Errorf("%s: %v, %v, k=%s", c.name, err, incr, got)
		}
	}

	err := rdb.Watch(ctx, func(tx *redis.Tx) error {
		p.Cut()
		p.Heal()
		return tx.Get(ctx, "k").Err()
	}, "k")
	if !errors.Is(err, redis.TxFailedErr) {
		t.Errorf("a read after the watch was lost: %v", err)
	}
}

func TestCancellingInterruptsAWrite(t *testing.T) {
	p := proxy.New(t, harness.StartLone(t).Addr)
	rdb := connectWith(t, client.Options{Addrs: []string{p.Addr()}, AttemptTimeout: time.Hour})
	must(t, rdb.Incr(t.Context(), "n").Err())
	p.DropReplies()
	ctx, cancel := context.WithCancel(t.Context())
	result := make(chan error, 1)
	go func() { result <- rdb.Incr(ctx, "n").Err() }()
	harness.Await(t, "a reply to drop", func() bool { return p.Dropped() > 0 })
	cancel()
	harness.Await(t, "the call to return", func() bool { return len(result) > 0 })
	if err := <-result; !errors.Is(err, client.ErrUncertain) || !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	p.Heal()
	if n, err := rdb.Incr(t.Context(), "n").Result(); n != 3 {
		t.Fatal(n, err)
	}
}

func TestBlockingCallLeavesASilentNode(t *testing.T) {
	node := harness.StartLone(t)
	p := proxy.New(t, node.Addr)
	rdb := connectWith(t, client.Options{Addrs: []string{p.Addr(), node.Addr}, AttemptTimeout: 300 * time.Millisecond})
	ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
	defer cancel()
	must(t, rdb.Incr(ctx, "n").Err())
	p.BlackHole(proxy.Both)
	must(t, rdb.Do(ctx, "wait", 0, 0).Err())
}
