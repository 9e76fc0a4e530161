// Package clients_test runs the Go library against real nodes, under faults.
package clients_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/copsedb/copse/client"
	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/proxy"
)

func TestMain(m *testing.M) { harness.Main(m) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func connectWith(t testing.TB, o client.Options) *redis.Client {
	t.Helper()
	o.RetryFor = harness.Patience
	rdb, err := client.New(o)
	must(t, err)
	t.Cleanup(func() { _ = rdb.Close() })
	return rdb
}

func connect(t testing.TB, addrs ...string) *redis.Client {
	t.Helper()
	return connectWith(t, client.Options{Addrs: addrs})
}

// addrsFrom lists a cluster's nodes, starting with the one at an index.
func addrsFrom(c *harness.Cluster, first int) (addrs []string) {
	for i := range c.Nodes {
		addrs = append(addrs, c.Nodes[(first+i)%len(c.Nodes)].Addr)
	}
	return addrs
}

// losingReply runs call, and drops the first reply to it along with the connection.
func losingReply(t *testing.T, p *proxy.Proxy, call func()) {
	t.Helper()
	before, done := p.Dropped(), make(chan struct{})
	p.DropReplies()
	go func() { defer close(done); call() }()
	harness.Await(t, "a reply to drop", func() bool { return p.Dropped() > before })
	p.Heal()
	<-done
}

// workers repeat their jobs until stop. Any error fails the test.
type workers struct {
	t        *testing.T
	rounds   []*atomic.Int64
	stopping atomic.Bool
	running  sync.WaitGroup
}

func newWorkers(t *testing.T) *workers {
	w := &workers{t: t}
	t.Cleanup(w.stop)
	return w
}

func (w *workers) add(job func(ctx context.Context) error) {
	rounds := new(atomic.Int64)
	w.rounds = append(w.rounds, rounds)
	w.running.Go(func() {
		for ; !w.stopping.Load(); rounds.Add(1) {
			if err := job(w.t.Context()); err != nil {
				w.t.Error(err)
				return
			}
		}
	})
}

// await waits until each worker has done n more rounds.
func (w *workers) await(n int64) {
	w.t.Helper()
	for _, rounds := range w.rounds {
		goal := rounds.Load() + n
		harness.Await(w.t, "progress", func() bool { return rounds.Load() >= goal || w.t.Failed() })
	}
	if w.t.Failed() {
		w.t.FailNow()
	}
}

func (w *workers) stop() {
	w.stopping.Store(true)
	w.running.Wait()
}
