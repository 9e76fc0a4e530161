package resp

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/copsedb/copse/internal/kv"
)

// The seeded tests generate pipelines, feed them to a connection in pieces with
// pauses between, and check the replies and the final data against a model.
var (
	seedCount = flag.Uint64("seeds", 100, "how many seeds of injected faults to run; one in 100 also runs on three nodes")
	firstSeed = flag.Uint64("first", 1, "the seed to start from")
	onlySeed  = flag.Uint64("seed", 0, "run this seed alone, and print its commands and replies")
)

func eachSeed(oneIn uint64, run func(seed uint64)) {
	if *onlySeed != 0 {
		run(*onlySeed)
		return
	}
	for i := uint64(0); i < *seedCount; i += oneIn {
		run(*firstSeed + i)
	}
}

// judge checks a finished conversation, and adds what it exercised to total.
func judge(t *testing.T, seed uint64, u *talker, total *coverage) {
	t.Helper()
	violations := checkHistory(u.history, u.lists, total)
	if *onlySeed != 0 {
		t.Log(u.transcript())
	}
	for _, violation := range violations[:min(len(violations), 5)] {
		t.Errorf("seed %d, client %s: %s", seed, u.name, violation)
	}
}

// inVirtualTime runs test with a lone node whose clock moves only when all is idle.
func inVirtualTime(t *testing.T, test func(*testing.T, *Server)) {
	synctest.Test(t, func(t *testing.T) {
		s := launch(t, newPortable, testConfig(t))
		must(t, s.closeListeners()) // a goroutine that waits on a socket would stop the clock
		s.locked(func() { s.listeners = nil })
		awaitMember(t, s)
		test(t, s)
	})
}

func converseThroughFaults(u *talker) {
	const rounds = 25
	u.injectFaults()
	u.converse(func(round int) bool { return round < rounds })
}

// Time is virtual and the faults follow from the seed, so a failure repeats.
func TestSeededRefusals(t *testing.T) {
	t.Parallel()
	var total coverage
	inVirtualTime(t, func(t *testing.T, s *Server) {
		eachSeed(1, func(seed uint64) {
			u := newTalker(t, s, seed, 0)
			converseThroughFaults(u)
			judge(t, seed, u, &total)
		})
	})
	t.Logf("%+v", total)
	if n := int(*seedCount); *onlySeed == 0 {
		total.require(t, coverage{
			refusals: 20 * n, uncertain: n / 2, committed: 4 * n, guardedCommits: n, lateEnds: n / 2,
			brokenGuards: n / 4, refusedGuards: n / 10, refusedSelects: n / 10, repeats: n / 4,
		})
	}
}

// Each bug makes a connection forget something when its refusal ends.
func TestSeededRefusalsCatchPlantedBugs(t *testing.T) {
	t.Parallel()
	bugs := map[string]func(*conn){
		"part of a transaction ran by itself": func(c *conn) {
			if c.multi != nil && c.multi.refusal != "" {
				c.multi = nil
			}
		},
		"EXEC ran past a broken or refused guard": func(c *conn) {
			maps.DeleteFunc(c.watches.versions, func(_ watchedKey, v watchedVersion) bool { return v.version == unread && c.idle() })
		},
		"not whole, in its place and in its database": func(c *conn) { c.unmet = unmet{} },
	}
	for symptom, forget := range bugs {
		inVirtualTime(t, func(t *testing.T, s *Server) {
			const lastSeed = 50
			for seed := uint64(1); seed <= lastSeed; seed++ {
				u := newTalker(t, s, seed, 0)
				u.plant = func(c *conn) {
					if c.refusal.problem == "" {
						forget(c)
					}
				}
				converseThroughFaults(u)
				if violations := checkHistory(u.history, u.lists, new(coverage)); strings.Contains(fmt.Sprint(violations), symptom) {
					return
				}
			}
			t.Errorf("no seed up to %d reports %q", lastSeed, symptom)
		})
	}
}

// The seed chooses the traffic and the faults, but their timing is the machine's.
func TestSeededFailovers(t *testing.T) {
	t.Parallel()
	eachSeed(100, func(seed uint64) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { runFailovers(t, seed) })
	})
}

func runFailovers(t *testing.T, seed uint64) {
	// A failover takes longer than this hold, so every one of them causes refusals.
	configs := threeConfigs(t, 50*time.Millisecond, "busy-reply-threshold 20")
	n := &nemesis{t: t, configs: configs, servers: launchCluster(t, configs), rand: rand.New(rand.NewPCG(seed, 0))}
	var talkers [24]*talker
	var talking sync.WaitGroup
	var over atomic.Bool
	stop := func() {
		over.Store(true)
		talking.Wait()
	}
	defer stop()
	for i := range talkers {
		talking.Go(func() {
			t.Run(fmt.Sprint("client ", i), func(t *testing.T) {
				talkers[i] = newTalker(t, n.home(), seed, uint64(i))
				talkers[i].progress = &n.progress
				talkers[i].converse(func(int) bool { return !over.Load() })
			})
		})
	}
	n.run()
	if stop(); t.Failed() {
		return
	}
	var total coverage
	for _, u := range talkers {
		judge(t, seed, u, &total)
	}
	t.Logf("%+v", total)
	total.require(t, coverage{refusals: 2 * perStage, committed: 4 * perStage})
}

// perStage is how many refusals end an outage, and how many transactions must
// commit before the next fault.
const perStage = 50

// nemesis makes real faults in a cluster. It never stops the first node, which has the clients.
type nemesis struct {
	t        *testing.T
	configs  []Config
	servers  []*Server
	rand     *rand.Rand
	progress progress
}

func (n *nemesis) home() *Server { return n.servers[0] }

func (n *nemesis) run() {
	faults := []func(){n.crashPrimary, n.loseMajority, n.runAway, func() { n.handOver(0) }}
	n.await("transactions commit", &n.progress.commits, func() {})
	for _, i := range n.rand.Perm(len(faults)) {
		faults[i]()
		// Interrupt ends the script that runAway has left.
		n.await("transactions commit again", &n.progress.commits, func() { n.home().node.Interrupt() })
	}
}

// await returns once counter has risen by perStage. Meanwhile runs with the lock.
func (n *nemesis) await(what string, counter *atomic.Int64, meanwhile func()) {
	goal := counter.Load() + perStage
	awaitLocked(n.t, n.home(), what, func() bool {
		meanwhile()
		return counter.Load() >= goal
	})
}

func (n *nemesis) handOver(to int) {
	eventually(n.t, "the primary has changed", func() bool {
		return n.home().node.Failover(n.t.Context(), n.configs[to].Cluster.Node) == nil
	})
}

func (n *nemesis) restart(nodes ...int) {
	for _, i := range nodes {
		n.servers[i] = launch(n.t, newPortable, n.configs[i])
	}
	for _, s := range n.servers {
		awaitMember(n.t, s)
	}
}

func (n *nemesis) crashPrimary() {
	victim := 1 + n.rand.IntN(2)
	n.handOver(victim)
	crash(n.t, n.servers[victim])
	n.await("the survivors serve", &n.progress.commits, func() {})
	n.restart(victim)
}

func (n *nemesis) loseMajority() {
	crash(n.t, n.servers[1])
	crash(n.t, n.servers[2])
	n.await("commands are refused", &n.progress.refusals, func() {})
	n.restart(1, 2)
}

// runAway starts a script that never ends, and leaves it running.
func (n *nemesis) runAway() {
	script := kv.AppendOp(nil, 0, false, [][]byte{[]byte("eval"), []byte("while true do end"), []byte("0")})
	ctx, cancel := context.WithCancel(n.t.Context())
	var sending sync.WaitGroup
	defer sending.Wait()
	defer cancel()
	sending.Go(func() {
		for ctx.Err() == nil {
			_, _ = n.home().node.Write(ctx, script) // with so short a hold it may be refused, like any write
		}
	})
	awaitLocked(n.t, n.home(), "the script is overdue", n.home().node.Overdue)
	n.await("commands get BUSY", &n.progress.refusals, func() {})
}
