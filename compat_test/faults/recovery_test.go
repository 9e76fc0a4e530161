package faults

import (
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

func TestARestartedNodeTakesOnlyWhatItMissed(t *testing.T) {
	t.Parallel()
	const size, had, missed = 1 << 10, 4000, 100
	c := harness.StartProxiedCluster(t)
	victim := c.Primary()
	fill(t, victim, "had:", had, size)
	victim.Kill()
	fill(t, awaitEviction(t, c, victim), "missed:", missed, size)

	before := c.Exchanged(victim)
	c.Start()
	if moved := c.Exchanged(victim) - before; moved < missed*size || moved > had*size/4 {
		t.Errorf("%d bytes moved for a node that had %d and missed %d", moved, had*size, missed*size)
	}
	victim.Connect(t).Expect("4100", "DBSIZE")
	admin(t, victim, "verify")
}

func TestADamagedDirectoryRefillsAndVotesAgain(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t)
	victim := c.Primary()
	fill(t, victim, "k", 1000, 128)
	victim.Stop()
	damage(t, victim, "log/*.seg")
	damage(t, victim, "voter")
	c.Start()
	if kept, err := filepath.Glob(filepath.Join(victim.Dir, "log.damaged.*")); len(kept) != 1 {
		t.Errorf("the damaged files were not set aside: %q, %v", kept, err)
	}
	admin(t, victim, "verify")

	// No majority is left without the refilled node's vote.
	c.Others(victim)[0].Kill()
	awaitEviction(t, c, c.Others(victim)[0])
	client := victim.Connect(t)
	client.Expect("+OK", "SET", "after", "v")
	client.Expect("1001", "DBSIZE")
}

// It runs alone, since a node that is starved for long enough is rightly replaced.
func TestASnapshotAndALongKeysCauseNoFailover(t *testing.T) {
	c := harness.StartCluster(t)
	primary, backup := c.Primary(), c.Backup()
	before := statusOf(t, primary)

	fill(t, primary, strings.Repeat("a", 500), 1000, 1)
	fill(t, primary, "bulk:", 4000, 10<<10)
	for _, n := range c.Nodes {
		harness.Await(t, "a snapshot on "+n.Name, func() bool {
			snapshots, _ := filepath.Glob(filepath.Join(n.Dir, "log", "*.snap"))
			return len(snapshots) > 0
		})
	}

	// The pattern is tried at each byte of the long keys. It grows until KEYS
	// outlasts both a lease and the patience for a silent node.
	load, letters := harness.StartLoad(t, c.Nodes...), "bc"
	for _, n := range []*harness.Server{primary, backup} {
		for client := n.Connect(t); ; letters += letters {
			start := time.Now()
			if reply := client.Call("KEYS", "*"+strings.Repeat("[^"+letters+"]", 50)+"z*"); reply.String() != "[]" {
				t.Fatalf("KEYS gave %.100s", reply)
			}
			if time.Since(start) > 1200*time.Millisecond {
				break
			} else if len(letters) > 1<<16 {
				t.Fatal("this pattern no longer makes KEYS slow")
			}
		}
		load.AwaitProgress(20)
	}
	if faults := load.Faults(); len(faults) > 0 {
		t.Errorf("clients met errors: %q", faults)
	}
	if after := statusOf(t, primary); after.Epoch != before.Epoch {
		t.Errorf("the epoch went from %d to %d: %s", before.Epoch, after.Epoch, after.Reason)
	}
}
