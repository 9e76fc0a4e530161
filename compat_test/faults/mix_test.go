package faults

import (
	"cmp"
	"errors"
	"flag"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/history"
	"github.com/copsedb/copse/compat_test/internal/proxy"
)

var (
	mixSeed = flag.Uint64("seed", 0, "the seed of TestFaultMix's faults and operations; 0 picks one")
	mixTime = flag.Duration("duration", 0, "how long TestFaultMix goes on once it has tried each fault")
)

// nemesis injects faults. The seed fixes their order, their length and the role
// of each victim; how they fall among the operations is up to the scheduler.
type nemesis struct {
	*harness.Cluster
	t      *testing.T
	random *rand.Rand
}

type fault struct {
	name   string
	inject func(victim *harness.Server)
}

// transient faults lose no data, so that any two may strike at once.
func (n *nemesis) transient() []fault {
	toOthers := func(f func(victim, other *harness.Server)) func(*harness.Server) {
		return func(victim *harness.Server) {
			for _, other := range n.Others(victim) {
				f(victim, other)
			}
		}
	}
	return append(n.ofEtcd(), []fault{
		{"kill", (*harness.Server).Kill},
		{"freeze", (*harness.Server).Pause},
		{"isolate", n.Isolate},
		{"sever", toOthers(n.Sever)},
		{"mute", toOthers(n.Block)},
		{"deafen", toOthers(func(victim, other *harness.Server) { n.Block(other, victim) })},
		{"block one link of", func(victim *harness.Server) { n.Block(victim, n.other(victim)) }},
	}...)
}

func (n *nemesis) ofEtcd() []fault {
	if n.Etcd == nil {
		return nil
	}
	return []fault{
		{"kill etcd beside", func(*harness.Server) { n.Etcd.Kill() }},
		{"freeze etcd beside", func(*harness.Server) { n.Etcd.Pause() }},
		{"hide etcd from", func(victim *harness.Server) { n.EtcdRoute(victim).BlackHole(proxy.Both) }},
		// The failover then makes swaps whose outcome nobody learns.
		{"drop etcd's replies, and kill", func(victim *harness.Server) {
			for _, node := range n.Nodes {
				n.EtcdRoute(node).DropReplies()
			}
			victim.Kill()
		}},
	}
}

func (n *nemesis) all() []fault {
	faults := n.transient()
	if n.Etcd != nil {
		restore := n.Etcd.Backup()
		faults = append(faults,
			fault{"restore etcd, and isolate", func(victim *harness.Server) { n.Isolate(victim); restore() }},
			fault{"delete the key, and isolate", func(victim *harness.Server) { n.Isolate(victim); n.Etcd.Ctl("del", etcdKey) }},
		)
	}
	return append(faults,
		fault{"terminate", (*harness.Server).Stop},
		fault{"wipe", (*harness.Server).Wipe},
		fault{"damage", func(victim *harness.Server) {
			victim.Kill()
			damage(n.t, victim, []string{"log/*.seg", "log/state", "voter"}[n.random.IntN(3)])
		}},
	)
}

func (n *nemesis) other(victim *harness.Server) *harness.Server {
	return n.Others(victim)[n.random.IntN(2)]
}

// damage inverts the first kilobytes of some files, after their magic and version.
func damage(t *testing.T, n *harness.Server, pattern string) {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(n.Dir, pattern))
	if len(paths) == 0 {
		t.Fatalf("%s has no %s (%v)", n.Name, pattern, err)
	}
	for _, path := range paths {
		content, err := os.ReadFile(path)
		for i := 32; i < min(len(content), 16<<10); i++ {
			content[i] ^= 0xff
		}
		if err := errors.Join(err, os.WriteFile(path, content, 0o600)); err != nil {
			t.Fatal(err)
		}
	}
}

// strike injects a fault, and at times a second on another node, then repairs all.
func (n *nemesis) strike(f fault) {
	role, victim := "primary", n.Primary()
	if n.random.IntN(3) == 0 {
		role, victim = "backup", n.other(victim)
	}
	// Some faults end before they are noticed, some during the failover, some after it.
	length := time.Duration(n.random.IntN(1500)) * time.Millisecond
	n.t.Logf("%s %s %s %s for %v", time.Now().Format("15:04:05.000"), f.name, role, victim.Name, length)
	f.inject(victim)
	time.Sleep(length / 2)
	if n.random.IntN(3) == 0 {
		faults := n.transient()
		second, bystander := faults[n.random.IntN(len(faults))], n.other(victim)
		n.t.Logf("%s and %s %s", time.Now().Format("15:04:05.000"), second.name, bystander.Name)
		second.inject(bystander)
	}
	time.Sleep(length / 2)
	n.Heal()
	if n.Etcd != nil {
		n.Etcd.Resume()
		n.Etcd.Start()
	}
	for _, node := range n.Nodes {
		node.Resume()
	}
	n.Start()
}

func TestFaultMix(t *testing.T) {
	t.Parallel()
	seed := cmp.Or(*mixSeed, rand.Uint64())
	t.Logf("-seed %d", seed)
	// A short hold makes refusals and unknown outcomes common.
	n := &nemesis{harness.StartProxiedCluster(t, "--hold", "500ms"), t, rand.New(rand.NewPCG(seed, 0))}
	// With one CPU a node syncs in line. Let one of the three do so, once it has restarted.
	n.Nodes[seed%3].Env = []string{"GOMAXPROCS=1"}
	traffic := history.NewTraffic(t, seed)
	var clients []history.Client
	for _, node := range n.Nodes {
		client := history.Connect(t, node.Addr, "")
		clients = append(clients, client)
		traffic.Add(client, 1)
		traffic.Add(client, 6)
	}
	harness.Await(t, "traffic on every node", traffic.Progress(60))

	faults := n.all()
	for end, round := time.Now().Add(*mixTime), 0; round == 0 || time.Now().Before(end); round++ {
		for _, i := range n.random.Perm(len(faults)) {
			n.strike(faults[i])
			harness.Await(t, "traffic on every node", traffic.Progress(60))
			n.AwaitSettled()
		}
	}
	traffic.Stop()
	// The last reads must succeed, so they get the default hold; the restart also
	// shows that the disks have all that the memories had.
	for _, node := range n.Nodes {
		node.Kill()
		node.Args = append(node.Args, "--hold", "2.5s")
	}
	n.Start()
	admin(t, n.Primary(), "verify")
	traffic.Verify(1000, clients...)
}
