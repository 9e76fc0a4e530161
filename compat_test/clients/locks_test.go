package clients_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/copsedb/copse/client"
	"github.com/copsedb/copse/client/lockservice"
	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/proxy"
	"github.com/copsedb/copse/examples/bank/accounts"
)

const lockKey = "lock:held:x"

func newLocks(t *testing.T, rdb *redis.Client, ttl time.Duration) *lockservice.Service {
	s, err := lockservice.New(rdb, lockservice.Options{TTL: ttl})
	must(t, err)
	return s
}

func awaitLost(t *testing.T, l *lockservice.Lock) {
	t.Helper()
	select {
	case <-l.Lost():
	case <-time.After(harness.Patience):
		t.Fatal("the holder was not told")
	}
}

func TestBankTotalHoldsWhileNodesAreKilled(t *testing.T) {
	const size, balance = 6, 100
	c := harness.StartCluster(t)
	w := newWorkers(t)
	var bank *accounts.Bank
	audit := func(ctx context.Context) error {
		total, err := bank.Audit(ctx)
		if err == nil && total != size*balance {
			return fmt.Errorf("the total is %d", total)
		}
		return err
	}
	for i := range c.Nodes {
		teller, err := accounts.Open(t.Context(), connect(t, addrsFrom(c, i)...), "bank", size, balance)
		must(t, err)
		bank = teller
		w.add(func(ctx context.Context) error {
			time.Sleep(rand.N(30 * time.Millisecond)) // locks are not fair, and the auditor needs them all
			pair := rand.Perm(size)
			if err := teller.Transfer(ctx, pair[0], pair[1], rand.Int64N(balance)); !errors.Is(err, accounts.ErrFunds) {
				return err
			}
			return nil
		})
	}
	w.add(audit)
	for _, victim := range []func(...*harness.Server) *harness.Server{c.Primary, c.Backup, c.Primary} {
		c.Start()
		w.await(2)
		victim().Kill()
		w.await(2)
	}
	w.stop()
	must(t, audit(t.Context()))
}

func TestLockIsExclusiveAndTokensGrow(t *testing.T) {
	rdb := connect(t, harness.StartLone(t).Addr)
	w := newWorkers(t)
	var holders, highest atomic.Int64
	for range 3 {
		locks := newLocks(t, rdb, 0)
		w.add(func(ctx context.Context) error {
			l, err := locks.Acquire(ctx, "x")
			if err != nil {
				return err
			}
			others, last := holders.Add(1)-1, highest.Swap(l.Token())
			err = rdb.Ping(ctx).Err()
			if holders.Add(-1); others != 0 || last >= l.Token() {
				return fmt.Errorf("%d other holders; token %d after %d", others, l.Token(), last)
			}
			return errors.Join(err, l.Release(ctx))
		})
	}
	w.await(5)
	w.stop()
}

func TestAWaiterIsNotGivenALockThatRanOut(t *testing.T) {
	node := harness.StartLone(t)
	p, direct, ctx := proxy.New(t, node.Addr), connect(t, node.Addr), t.Context()
	slow := connectWith(t, client.Options{Addrs: []string{p.Addr()}, AttemptTimeout: time.Hour})
	must(t, slow.Incr(ctx, "warm").Err())
	p.BlackHole(proxy.Replies)
	result, locks := make(chan error, 1), newLocks(t, slow, 200*time.Millisecond)
	go func() {
		_, err := locks.TryAcquire(ctx, "x")
		result <- err
	}()
	harness.Await(t, "the lock to be granted", func() bool { return direct.Exists(ctx, "lock:token").Val() == 1 })
	_, err := newLocks(t, direct, 0).Acquire(ctx, "x")
	must(t, err)
	p.Heal()
	if err := <-result; !errors.Is(err, lockservice.ErrHeld) {
		t.Fatalf("the late reply gave %v", err)
	}
}

func TestACutOffHolderIsToldAndFenced(t *testing.T) {
	const ttl = time.Second
	node := harness.StartLone(t)
	p, direct, ctx := proxy.New(t, node.Addr), connect(t, node.Addr), t.Context()
	old, err := newLocks(t, connect(t, p.Addr()), ttl).Acquire(ctx, "x")
	must(t, err)
	expiry := func() time.Duration { return direct.PExpireTime(ctx, lockKey).Val() }
	first := expiry()
	harness.Await(t, "renewals past the first TTL", func() bool { return expiry() > first+ttl || !old.Held() })
	if !old.Held() {
		t.Fatal("the lock was not renewed")
	}

	p.BlackHole(proxy.Both)
	next, err := newLocks(t, direct, 0).Acquire(ctx, "x")
	must(t, err)
	if old.Held() || next.Token() <= old.Token() {
		t.Fatalf("held=%v, token %d after %d", old.Held(), next.Token(), old.Token())
	}
	awaitLost(t, old)
	p.Heal()
	if err := old.Release(ctx); !errors.Is(err, lockservice.ErrLost) {
		t.Fatal(err)
	}
	must(t, next.Release(ctx))
}

func TestRenewalNoticesADeletedLock(t *testing.T) {
	rdb := connect(t, harness.StartLone(t).Addr)
	l, err := newLocks(t, rdb, 600*time.Millisecond).Acquire(t.Context(), "x")
	must(t, err)
	must(t, rdb.Del(t.Context(), lockKey).Err())
	awaitLost(t, l)
}

func TestAnAbandonedAcquireLeavesNoLock(t *testing.T) {
	node := harness.StartLone(t)
	p, direct := proxy.New(t, node.Addr), connect(t, node.Addr)
	slow := connect(t, p.Addr())
	must(t, slow.Incr(t.Context(), "warm").Err())
	p.BlackHole(proxy.Replies)
	ctx, cancel := context.WithCancel(t.Context())
	result, locks := make(chan error, 1), newLocks(t, slow, 0)
	go func() {
		_, err := locks.Acquire(ctx, "x")
		result <- err
	}()
	held := func() bool { return direct.Exists(t.Context(), lockKey).Val() == 1 }
	harness.Await(t, "the lock to be granted", held)
	cancel()
	if err := <-result; !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	p.Heal()
	harness.Await(t, "the lock to be freed", func() bool { return !held() })
}
