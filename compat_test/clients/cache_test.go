package clients_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/copsedb/copse/client/cachekv"
	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/history"
	"github.com/copsedb/copse/compat_test/internal/proxy"
)

func newCache(t testing.TB, rdb *redis.Client) *cachekv.Cache {
	cache, err := cachekv.New(rdb, cachekv.Options{})
	must(t, err)
	t.Cleanup(func() { _ = cache.Close() })
	return cache
}

// cachedReader answers a history's GETs through a cache.
type cachedReader struct {
	*redis.Client
	cache *cachekv.Cache
}

func (r cachedReader) Process(ctx context.Context, cmd redis.Cmder) error {
	value, err := r.cache.GetAndCache(ctx, cmd.Args()[1].(string), time.Minute)
	cmd.(*redis.Cmd).SetVal(value)
	cmd.SetErr(err)
	return err
}

func TestCachedReadsAreLinearizable(t *testing.T) {
	const keys = 3
	c := harness.StartCluster(t, "--max-cache-lease", "1000")
	h, w := history.New(), newWorkers(t)
	var proxies []*proxy.Proxy
	for _, n := range c.Nodes {
		proxies = append(proxies, proxy.New(t, n.Addr))
	}
	eachProxy := func(f func(*proxy.Proxy)) {
		for _, p := range proxies {
			f(p)
		}
	}

	var caches []*cachekv.Cache
	var written atomic.Int64
	for i, n := range c.Nodes {
		rdb := connect(t, proxies[i].Addr(), proxies[(i+1)%len(proxies)].Addr())
		reader := cachedReader{rdb, newCache(t, rdb)}
		caches = append(caches, reader.cache)
		// Two readers for each key, so that misses merge and one key's does not hold up another.
		for j := range 2 * keys {
			w.add(func(ctx context.Context) error {
				time.Sleep(rand.N(10 * time.Millisecond)) // hits would swamp the checker
				h.Do(ctx, len(c.Nodes)+2*keys*i+j, reader, history.Op{Key: fmt.Sprint(j % keys)})
				return nil
			})
		}
		stock := history.Connect(t, n.Addr, "")
		w.add(func(ctx context.Context) error {
			time.Sleep(rand.N(40 * time.Millisecond)) // no lease is granted while writers wait
			if stock.Ping(ctx).Err() == nil {
				op := history.Op{Kind: history.Set, Key: fmt.Sprint(rand.N(keys)), Value: fmt.Sprint("v", written.Add(1))}
				h.Do(ctx, i, stock, op)
			}
			return nil
		})
	}
	awaitWrites := func(n int) {
		goal := h.Counts().Writes + n
		harness.Await(t, "writes", func() bool { return h.Counts().Writes >= goal })
	}
	awaitCaching := func() {
		for _, cache := range caches {
			was := cache.Stats()
			harness.Await(t, "leases and hits", func() bool {
				now := cache.Stats()
				return now.Hits > was.Hits+50 && now.Leases > was.Leases+keys
			})
		}
	}
	// A holder that hears nothing and goes on reading is the worst that a pause can be.
	deafen := func() { eachProxy(func(p *proxy.Proxy) { p.BlackHole(proxy.Both) }) }

	for _, fault := range []func(){
		func() {},
		deafen,
		func() { eachProxy((*proxy.Proxy).Cut) },
		func() { c.Primary().Kill() },
		func() { c.Start(); awaitCaching(); deafen(); c.Primary().Kill() },
	} {
		awaitCaching()
		fault()
		awaitWrites(15)
		eachProxy((*proxy.Proxy).Heal)
	}
	awaitCaching()
	w.stop()
	t.Logf("%+v; first cache %+v", h.Counts(), caches[0].Stats())
	must(t, h.Check(50))
}

// TestCheckCatchesAServerThatIgnoresLeases shows that the test above can fail.
func TestCheckCatchesAServerThatIgnoresLeases(t *testing.T) {
	if os.Getenv("COPSE_MUTANTS") == "" {
		t.Skip("set COPSE_MUTANTS=1 to build a server without the lease wait")
	}
	const wait, noWait = "!s.leases.Idle() && !s.admit(c, op)", "!s.leases.Idle() && !s.admit(c, op) && !s.ignoreLeases(c)"
	const ignore = "\nfunc (*Store) ignoreLeases(c *statemachine.Call) bool { c.Deferral = statemachine.Deferral{}; return true }\n"
	root, err := filepath.Abs("../..")
	must(t, err)
	path, dir := filepath.Join(root, "internal", "kv", "store.go"), harness.Dir(t)
	source, err := os.ReadFile(path)
	must(t, err)
	if n := bytes.Count(source, []byte(wait)); n != 1 {
		t.Fatalf("%s has %q %d times: point this test at the lease wait", path, wait, n)
	}
	mutant, overlay, binary := filepath.Join(dir, "store.go"), filepath.Join(dir, "overlay.json"), filepath.Join(dir, "copse")
	must(t, os.WriteFile(mutant, []byte(strings.Replace(string(source), wait, noWait, 1)+ignore), 0o600))
	replace, err := json.Marshal(map[string]map[string]string{"Replace": {path: mutant}})
	must(t, err)
	must(t, os.WriteFile(overlay, replace, 0o600))
	build := exec.Command("go", "build", "-buildvcs=false", "-pgo=off", "-overlay", overlay, "-o", binary, "./cmd/copse")
	build.Dir = root
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}

	test := exec.Command(os.Args[0], "-test.run", "^TestCachedReadsAreLinearizable$")
	test.Env = append(os.Environ(), "COPSE_BINARY="+binary)
	if out, err := test.CombinedOutput(); err == nil || !bytes.Contains(out, []byte("not linearizable")) {
		t.Fatalf("stale reads went unnoticed: %v\n%s", err, out)
	}
}

// BenchmarkWriteToCachedKey times a stock client's SET on the primary of three
// nodes, while a cache on a backup holds a lease on the key.
func BenchmarkWriteToCachedKey(b *testing.B) {
	c, ctx := harness.StartCluster(b), b.Context()
	cache, writer := newCache(b, connect(b, c.Backup().Addr)), history.Connect(b, c.Primary().Addr, "")
	must(b, writer.Set(ctx, "k", "", 0).Err())
	var times []time.Duration
	for b.Loop() {
		for before := cache.Stats().Leases; cache.Stats().Leases == before; {
			_, err := cache.GetAndCache(ctx, "k", time.Minute)
			must(b, err)
		}
		start := time.Now()
		must(b, writer.Set(ctx, "k", len(times), 0).Err())
		times = append(times, time.Since(start))
	}
	if revoked := cache.Stats().Revoked; revoked != uint64(len(times)) {
		b.Fatalf("%d of %d writes met a lease", revoked, len(times))
	}
	slices.Sort(times)
	b.ReportMetric(0, "ns/op") // it would include taking the lease
	b.ReportMetric(times[len(times)/2].Seconds()*1e3, "median-ms")
	b.ReportMetric(times[len(times)*99/100].Seconds()*1e3, "p99-ms")
}
