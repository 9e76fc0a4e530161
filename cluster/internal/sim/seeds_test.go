package sim

import (
	"bytes"
	"flag"
	"io"
	"testing"
	"time"

	"github.com/copsedb/copse/cluster/internal/reconfig"
	"github.com/copsedb/copse/internal/version"
)

var (
	seedCount = flag.Uint64("seeds", 300, "how many seeds to run")
	firstSeed = flag.Uint64("first", 1, "the seed to start from")
	onlySeed  = flag.Uint64("seed", 0, "run this seed alone, and print its trace")
)

const (
	stormTime = 6 * time.Second
	// A run must answer so many reads, and so many writes, after its faults.
	leastTraffic = 15
)

// outcome is what one seed came to.
type outcome struct {
	failure     *violation
	fingerprint uint64
	struck      map[string]int
	// writes counts the acknowledged ones that were sent among the faults.
	writes int
}

func runSeed(seed uint64, trace io.Writer) (o outcome) {
	shapes := []shape{{3, 0}, {3, 1}, {5, 0}, {3, 0}, {1, 0}, {3, 0}, {3, 1}, {1, 2}, {3, 0}, {5, 1}, {3, 0}}
	w := newWorld(seed, shapes[seed%uint64(len(shapes))], trace)
	o.failure = play(func() {
		w.supervised, w.bulkyOften = true, w.chance(0.3)
		w.net.loss, w.net.doubling = pick(w, 0, 0, 0.01), pick(w, 0, 0.02)
		w.net.reordering, w.net.straggling = pick(w, 0, 0.1), pick(w, 0, 0.005)
		t := w.startTraffic(pick(w, 25*ms, 50*ms) * time.Duration(len(w.nodes)+1) / 4)
		if w.chance(0.4) {
			for _, n := range w.nodes {
				n.maxFormat = pick(w, version.OldestFormat, version.Format)
			}
		}
		w.startAll()
		if w.chance(0.8) {
			w.await("the cluster forms", w.healthy)
		}
		m := w.startNemesis()
		if len(w.nodes) > len(w.voters) {
			name := w.nodes[len(w.voters)].name
			m.ask(w.nodes[0], reconfig.Request{Action: reconfig.Add, Name: name, Addr: name})
		}
		w.pass(stormTime)
		m.stop()
		w.net.loss, w.net.doubling, w.net.reordering, w.net.straggling = 0, 0, 0, 0
		_, o.writes = w.answeredSince(0)
		o.struck = m.struck

		w.await("all nodes are members again", w.healthy)
		calm := len(w.history)
		if !w.within(2*hold, func() bool { return w.enoughTraffic(calm) }) {
			w.failf("traffic", "too few operations were answered once the faults had stopped\n%s", w.describe())
		}
		t.stopped = true
		w.verify()
	})
	o.fingerprint = w.fingerprint
	return o
}

func (w *world) enoughTraffic(since int) bool {
	reads, writes := w.answeredSince(since)
	return min(reads, writes) >= leastTraffic
}

func TestSeeds(t *testing.T) {
	if *onlySeed != 0 {
		if o := runSeed(*onlySeed, t.Output()); o.failure != nil {
			t.Fatal(o.failure)
		}
		return
	}
	began, struck, writes := time.Now(), map[string]int{}, 0
	for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
		o := runSeed(seed, nil)
		if o.failure != nil {
			t.Fatalf("-seed %d: %v", seed, o.failure)
		}
		writes += o.writes
		for name, n := range o.struck {
			struck[name] += n
		}
	}
	t.Logf("%d seeds in %v; %d writes acknowledged among these faults: %v", *seedCount, time.Since(began), writes, struck)
	if *seedCount < 100 {
		return
	}
	if mean := writes / int(*seedCount); mean < 100 {
		t.Errorf("only %d writes per seed were acknowledged among the faults", mean)
	}
	for _, f := range allFaults() {
		if struck[f.name] == 0 {
			t.Errorf("no seed had the fault %q", f.name)
		}
	}
}

func TestSameSeedSameRun(t *testing.T) {
	seen := map[uint64]bool{}
	for seed := uint64(1); seed <= 11; seed++ {
		var first, second bytes.Buffer
		silent := runSeed(seed, nil).fingerprint
		if runSeed(seed, &first).fingerprint != silent || runSeed(seed, &second).fingerprint != silent {
			t.Errorf("seed %d sent different messages in different runs", seed)
		}
		if first.Len() == 0 || !bytes.Equal(first.Bytes(), second.Bytes()) {
			t.Errorf("seed %d gave different traces", seed)
		}
		if seen[silent] {
			t.Errorf("seed %d repeats an earlier run", seed)
		}
		seen[silent] = true
	}
}
