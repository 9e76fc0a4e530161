package faults

import (
	"slices"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/proxy"
)

const etcdKey = "/copse/register"

// patient keeps a command waiting for as long as a slow etcd may take.
const patient = "--hold=1m"

// onlyOnEtcd marks a test that is left out of the default run.
func onlyOnEtcd(t *testing.T) {
	t.Helper()
	if !harness.OnEtcd() {
		t.Skip("COPSE_TEST_ETCD=1 runs it")
	}
	t.Parallel()
}

func awaitLog(t *testing.T, text string, nodes ...*harness.Server) {
	t.Helper()
	harness.Await(t, "the log line "+text, func() bool {
		return slices.ContainsFunc(nodes, func(n *harness.Server) bool { return strings.Contains(n.Output(), text) })
	})
}

func awaitOut(t *testing.T, nodes ...*harness.Server) {
	t.Helper()
	for _, n := range nodes {
		harness.Await(t, "the lease of "+n.Name+" to end", func() bool { return slices.Contains([]string{"out", "joining"}, n.Role()) })
	}
}

func expectEverywhere(t *testing.T, c *harness.Cluster, want string, args ...string) {
	t.Helper()
	for _, n := range c.Nodes {
		n.Connect(t).Expect(want, args...)
	}
}

// The backup names as primary a node that has since missed a write.
func TestEtcdFailsOverAndSurvivesARestore(t *testing.T) {
	t.Parallel()
	c := harness.NewCluster(t, patient)
	c.UseEtcd()
	c.Start()
	stale := c.Primary()
	stale.Connect(t).Expect("+OK", "SET", "k", "old")
	if text := c.Etcd.Ctl("get", etcdKey); !strings.Contains(text, "copse-register 1 ") || !strings.Contains(text, `\"members\":[`) {
		t.Fatalf("etcd holds %q", text)
	}
	restore := c.Etcd.Backup()
	stale.Kill()
	awaitEviction(t, c, stale).Connect(t).Expect("+OK", "SET", "k", "new")

	c.Etcd.Pause()
	awaitOut(t, c.Others(stale)...)
	c.Others(stale)[0].Kill()
	restore()
	stale.Start()
	stale.Connect(t).Expect(`"new"`, "GET", "k")
	awaitLog(t, "written again from the voters' copies", c.Nodes...)
	c.Start()
	admin(t, stale, "verify")
}

func TestWithoutEtcdNoNodeReads(t *testing.T) {
	onlyOnEtcd(t)
	c := harness.StartCluster(t)
	c.Primary().Connect(t).Expect("+OK", "SET", "k", "v")
	for _, outage := range []func(){c.Etcd.Kill, c.Etcd.Pause} {
		outage()
		awaitOut(t, c.Nodes...)
		client := c.Nodes[0].Connect(t)
		pipeline(t, client, "GET k")
		expectError(t, client, "CLUSTERDOWN")
		c.Etcd.Resume()
		c.Etcd.Start()
		c.AwaitSettled()
	}
	awaitLog(t, "etcd cannot be used", c.Nodes...)
	awaitLog(t, "etcd answers again", c.Nodes...)
	c.Etcd.Pause()
	awaitOut(t, c.Nodes...)
	c.Nodes[0].Stop()
}

func TestOneVoterThatReachesEtcdIsEnough(t *testing.T) {
	onlyOnEtcd(t)
	c := harness.StartCluster(t, patient)
	for _, last := range c.Nodes {
		for _, n := range c.Others(last) {
			c.EtcdRoute(n).BlackHole(proxy.Both)
		}
		harness.Await(t, last.Name+" to lead", func() bool { return statusOf(t, last).Leader == last.Name })
		c.AwaitSettled()
		c.Others(last)[0].Connect(t).Expect("+OK", "SET", "k", last.Name)
		expectEverywhere(t, c, `"`+last.Name+`"`, "GET", "k")
		c.Heal()
	}
}

func TestAnyMemberOfEtcdMayFreeze(t *testing.T) {
	onlyOnEtcd(t)
	members := harness.NewEtcd(t, "http", 3)
	var urls []string
	for _, e := range members {
		e.Launch()
		urls = append(urls, e.URL)
	}
	c := harness.StartCluster(t, patient, "--etcd", strings.Join(urls, ","))
	for _, e := range members {
		e.Pause()
		victim := c.Primary()
		victim.Kill()
		awaitEviction(t, c, victim).Connect(t).Expect("+OK", "SET", "k", e.Name)
		e.Resume()
		c.Start()
		expectEverywhere(t, c, `"`+e.Name+`"`, "GET", "k")
	}
}

func TestANewerKeyIsRefusedAndADeletedOneComesBack(t *testing.T) {
	onlyOnEtcd(t)
	c := harness.StartCluster(t, patient)
	c.Primary().Connect(t).Expect("+OK", "SET", "k", "v")
	c.Etcd.Ctl("put", etcdKey, "copse-register 2 later")
	awaitLog(t, "the key has format version 2 and this build reads version 1", c.Nodes...)
	awaitOut(t, c.Nodes...)
	if text := c.Etcd.Ctl("get", etcdKey, "--print-value-only"); text != "copse-register 2 later" {
		t.Errorf("the key became %q", text)
	}
	c.Etcd.Ctl("del", etcdKey)
	expectEverywhere(t, c, `"v"`, "GET", "k")
}

func TestClustersShareAnEtcd(t *testing.T) {
	onlyOnEtcd(t)
	first := harness.StartCluster(t, patient)
	first.Primary().Connect(t).Expect("+OK", "SET", "k", "first")
	second := harness.NewCluster(t, patient, "--etcd", first.Etcd.URL)
	for _, n := range second.Nodes {
		n.Launch()
	}
	awaitLog(t, "no voter has any of its data", second.Nodes...)
	for _, n := range second.Nodes {
		n.Kill()
		n.Args = append(n.Args, "--etcd-prefix", "/second")
	}
	second.Start()
	second.Primary().Connect(t).Expect("+OK", "SET", "k", "second")
	expectEverywhere(t, first, `"first"`, "GET", "k")
	expectEverywhere(t, second, `"second"`, "GET", "k")
}

func TestVotersMustAgreeOnTheRegister(t *testing.T) {
	onlyOnEtcd(t)
	c := harness.StartCluster(t, patient)
	c.Primary().Connect(t).Expect("+OK", "SET", "k", "v")
	odd := c.Nodes[2]
	odd.Kill()
	args := slices.Clone(odd.Args)
	i := slices.Index(args, "--etcd")
	odd.Args = slices.Delete(odd.Args, i, i+2)
	if output, status := odd.Run(); status != 1 || !strings.Contains(output, "uses the etcd key /copse/register, not the built-in register") {
		t.Errorf("under the other register, it exited with %d", status)
	}

	odd.Wipe()
	odd.Launch()
	for _, n := range c.Nodes {
		awaitLog(t, "a voter uses another register", n)
	}
	awaitEviction(t, c, odd)
	odd.Kill()
	odd.Args = args
	c.Start()
	expectEverywhere(t, c, `"v"`, "GET", "k")
}

func TestEtcdOutlivesTwoDisks(t *testing.T) {
	onlyOnEtcd(t)
	c := harness.StartCluster(t, patient)
	survivor := c.Nodes[2]
	survivor.Connect(t).Expect("+OK", "SET", "k", "v")
	for _, n := range c.Others(survivor) {
		n.Wipe()
	}
	c.Start()
	expectEverywhere(t, c, `"v"`, "GET", "k")
}

func TestARollingRestartMovesToAnotherEtcd(t *testing.T) {
	onlyOnEtcd(t)
	c, next := harness.StartCluster(t, patient), harness.StartEtcd(t)
	for _, n := range c.Nodes {
		n.Stop()
		n.Args = append(n.Args, "--etcd", next.URL)
		c.Start()
		n.Connect(t).Expect("+OK", "SET", n.Name, "v")
	}
	c.Etcd.Kill()
	victim := c.Primary()
	victim.Kill()
	awaitEviction(t, c, victim).Connect(t).Expect("3", "DBSIZE")
}
