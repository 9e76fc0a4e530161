package faults

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"text/tabwriter"
	"time"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/wire"
)

var (
	measure     = flag.Bool("measure", false, "run TestPauses")
	measureKeys = flag.Int("keys", 1_000_000, "how many keys TestPauses loads")
	loadTime    = flag.Duration("load", time.Minute, "how long TestPauses runs at full load")
)

const valueSize = 128

// TestPauses reports how long each kind of event pauses clients. It fails on
// an error or a wrong count, and never on a time.
func TestPauses(t *testing.T) {
	if !*measure {
		t.Skip("-measure runs it")
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	report := func(format string, args ...any) { _, _ = fmt.Fprintf(table, format+"\n", args...) }
	report("\n%d keys of %d bytes\tlongest write\tlongest read\tepochs\tnote", *measureKeys, valueSize)
	// Proxies and loop devices cost time, so only the events that need them have them.
	start := func(t *testing.T, c *harness.Cluster) *bench {
		c.Start()
		fill(t, c.Primary(), "key:", *measureKeys, valueSize)
		return &bench{c, t, report}
	}
	t.Run("signals", func(t *testing.T) {
		b := start(t, harness.NewCluster(t))
		b.fail("killed", b.leader, (*harness.Server).Kill, (*harness.Server).Launch)
		b.fail("frozen", b.leader, (*harness.Server).Pause, (*harness.Server).Resume)
		b.fail("gets SIGTERM", b.leader, (*harness.Server).Stop, (*harness.Server).Launch)
	})
	t.Run("network", func(t *testing.T) {
		b := start(t, harness.NewProxiedCluster(t))
		b.fail("cut off", b.leader, b.Isolate, func(*harness.Server) { b.Heal() })
	})
	t.Run("disk", func(t *testing.T) {
		d, c := newDisk(t, 256+*measureKeys/1000), harness.NewCluster(t)
		victim := c.Nodes[0]
		victim.Dir = filepath.Join(d.dir, "data")
		victim.Args = append(victim.Args, "--dir", victim.Dir)
		b, thaw := start(t, c), func() {}
		defer func() { thaw() }()
		b.fail("has a hung disk", func() *harness.Server { return victim },
			func(*harness.Server) { thaw = d.hang() }, func(*harness.Server) { thaw() })
	})
	t.Run("operator", func(t *testing.T) { start(t, harness.NewCluster(t)).operate() })
	t.Run("load", func(t *testing.T) { start(t, harness.NewCluster(t)).saturate() })
	if err := table.Flush(); err != nil {
		t.Error(err)
	}
}

// bench is a cluster that holds the keys.
type bench struct {
	*harness.Cluster
	t      *testing.T
	report func(format string, args ...any)
}

// leader is the worst node to lose, since an election comes before the failover.
func (b *bench) leader() *harness.Server {
	i := -1
	harness.Await(b.t, "a config leader", func() bool {
		name := statusOf(b.t, b.Primary()).Leader
		i = slices.IndexFunc(b.Nodes, func(n *harness.Server) bool { return n.Name == name })
		return i >= 0
	})
	return b.Nodes[i]
}

func (b *bench) measure(name, note string, witness *harness.Server, event func()) {
	before := statusOf(b.t, witness).Epoch
	writes, reads := watch(b.t, witness, event)
	b.report("%s\t%d ms\t%d ms\t%d\t%s", name, writes.Milliseconds(), reads.Milliseconds(), statusOf(b.t, witness).Epoch-before, note)
}

// fail measures a fault and the return from it, with the victim in each role.
func (b *bench) fail(what string, pick func() *harness.Server, inject, repair func(*harness.Server)) {
	for _, role := range []string{"primary", "backup"} {
		victim := pick()
		witness, primary := b.Others(victim)[0], victim
		if role == "backup" {
			primary = b.Others(victim)[1]
		}
		admin(b.t, witness, "failover", primary.Name)
		b.AwaitSettled()
		note := ""
		if b.leader() == victim {
			note = "it led the config service"
		}
		b.measure(role+" "+what, note, witness, func() {
			inject(victim)
			awaitEviction(b.t, b.Cluster, victim)
		})
		b.measure("  it rejoins", "", witness, func() {
			repair(victim)
			b.AwaitSettled()
		})
	}
	admin(b.t, b.Primary(), "verify")
}

func (b *bench) operate() {
	next := b.Backup()
	witness, joiner := b.Backup(next), b.NewJoiner()
	b.measure("copse cluster failover", "", witness, func() {
		admin(b.t, witness, "failover", next.Name)
		b.AwaitSettled()
	})
	b.measure("copse cluster add", "", witness, func() {
		joiner.Launch()
		admin(b.t, witness, "add", joiner.Name+"="+joiner.PeerAddr)
		b.AwaitSettled()
	})
	admin(b.t, witness, "verify")
	b.measure("copse cluster remove", "", witness, func() { admin(b.t, witness, "remove", joiner.Name) })
}

// saturate has 48 clients, on all nodes, pipeline as many SETs as GETs.
func (b *bench) saturate() {
	var commands atomic.Int64
	witness := b.Backup()
	before := statusOf(b.t, witness).Epoch
	writes, reads := watch(b.t, witness, func() {
		var running sync.WaitGroup
		defer running.Wait()
		end := time.Now().Add(*loadTime)
		for i := range 48 {
			conn := b.Nodes[i%len(b.Nodes)].Connect(b.t).Conn
			running.Go(func() {
				if err := flood(conn, end, &commands); err != nil {
					b.t.Error(err)
				}
			})
		}
	})
	failovers := statusOf(b.t, witness).Epoch - before
	b.report("%v of full load\t%d ms\t%d ms\t%d\t%d failovers at %.0f commands/s", *loadTime, writes.Milliseconds(),
		reads.Milliseconds(), failovers, failovers, float64(commands.Load())/loadTime.Seconds())
	b.AwaitSettled()
	admin(b.t, witness, "verify")
}

func flood(conn *wire.Conn, end time.Time, commands *atomic.Int64) error {
	const depth = 16
	key, value := func() string { return fmt.Sprint("key:", rand.IntN(*measureKeys)) }, strings.Repeat("v", valueSize)
	for batch := []byte{}; time.Now().Before(end); batch = batch[:0] {
		for range depth / 2 {
			batch = wire.AppendCommand(wire.AppendCommand(batch, "SET", key(), value), "GET", key())
		}
		if err := conn.Write(batch); err != nil {
			return err
		}
		for range depth {
			if reply, err := conn.Receive(); err != nil {
				return err
			} else if reply.Text != "OK" && (reply.Kind != wire.Bulk || len(reply.Text) != valueSize) {
				return fmt.Errorf("under load a client got %s", reply)
			}
		}
		commands.Add(depth)
	}
	return nil
}
