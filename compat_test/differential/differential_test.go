// Package differential sends the same random commands to Copse and to a live
// redis-server, and compares their replies, keyspace events and final state.
//
// A run is a series of rounds. Each starts from empty servers and depends on its
// seed alone, so a failure names the seed that repeats it. It also gives the few
// commands that matter, ready for a script in ../testdata.
package differential

import (
	"flag"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/internal/commandgen"
)

const (
	oracle = "7.0.15"

	batchesPerRound = 4
	stepsPerBatch   = 300
	mostDifferences = 12
)

var (
	commandCount = flag.Int("commands", 0, "compare this many replies, in place of a quick share")
	firstSeed    = flag.Uint64("seed", 0, "the seed of the first round")
)

func TestMain(m *testing.M) { harness.Main(m) }

func startOracle(t *testing.T) *harness.Server {
	t.Helper()
	t.Setenv("LC_ALL", "C") // for SORT ALPHA
	redis := harness.StartRedis(t)
	if version := redis.Info()["redis_version"]; version != oracle {
		harness.Unavailable(t, "the oracle is redis-server "+oracle+", and this is "+version)
	}
	return redis
}

func TestLoneNode(t *testing.T) {
	p := &pair{redis: connect(t, startOracle(t)), copse: connect(t, harness.StartLone(t))}
	playRounds(t, p, 40_000, func() {})
}

// TestCluster breaks the cluster in the middle of each round, and goes on
// through the next node.
func TestCluster(t *testing.T) {
	redis, c := startOracle(t), harness.StartCluster(t, "--hold", harness.Patience.String()) // a stall is no difference
	admin := func(args ...string) {
		if output, code := harness.Copse(t, append([]string{"cluster", "--addr", c.Primary().Addr}, args...)...); code != 0 {
			t.Fatalf("copse cluster %q exited with %d: %s", args, code, output)
		}
	}
	faults := []func(){
		func() { c.Primary().Kill() },
		func() { admin("failover", c.Backup().Name) },
		func() { c.Backup().Wipe() },
		func() {
			for _, n := range c.Nodes {
				n.Kill()
			}
		},
		func() { c.Backup().Stop() },
	}
	p := &pair{redis: connect(t, redis), copse: connect(t, c.Backup())}
	count := 0
	playRounds(t, p, 5_000, func() {
		p.copse.commands.Close()
		p.copse.events.Close()
		faults[count%len(faults)]()
		count++
		c.Start()
		admin("verify")
		p.copse = connect(t, c.Nodes[count%len(c.Nodes)])
		p.hello()
	})
	admin("verify")
	t.Logf("%d faults", count)
}

func playRounds(t *testing.T, p *pair, quickShare int, halfway func()) {
	target := *commandCount
	if target == 0 {
		target = quickShare
	}
	var reported []string
	rounds, cut := 0, 0
	for seed := *firstSeed; p.compared < target && len(reported) < mostDifferences; seed++ {
		p.protocol = strconv.Itoa(2 + int(seed%2))
		steps, o := playRound(p, &generator{commandgen.New(seed)}, halfway)
		if rounds++; o.verdict == parted {
			cut++
		}
		if o.verdict == different && !slices.Contains(reported, o.subject) {
			reported = append(reported, o.subject)
			steps, o = p.shrink(steps, o)
			var script strings.Builder
			for _, c := range slices.Concat(steps[max(0, len(steps)-30):]...) {
				fmt.Fprintf(&script, "%.300s\n", c)
			}
			t.Errorf("-seed %d differs in RESP%s after\n%sat %s", seed, p.protocol, &script, o.detail)
		}
	}
	t.Logf("compared %d replies and %d events in %d rounds, of which a listed difference cut %d short", p.compared, p.events, rounds, cut)
	if cut > rounds/2 || p.events == 0 {
		t.Error("the run compared too little")
	}
}

func playRound(p *pair, g *generator, halfway func()) (steps []step, o outcome) {
	p.reset()
	for i := range batchesPerRound {
		if i == batchesPerRound/2 {
			halfway()
		}
		batch := []step{{{"SELECT", "0"}}}
		for range stepsPerBatch {
			batch = append(batch, g.step())
		}
		steps = append(steps, batch...)
		if _, o = p.run(batch...); o.verdict != same {
			return steps, o
		}
	}
	return steps, p.compareState()
}
