package upgrade

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/internal/version"
)

var withReleased = flag.Bool("released", false, "run the tests that use the released build")

// releasedFormat is the newest data format that the released build knows.
const releasedFormat = 1

// build is a binary and the flags to run it with.
type build struct {
	path  string
	flags []string
}

func released(t *testing.T) build {
	if !*withReleased {
		t.Skip("this builds the released binary, and needs the machine to itself; run it with -released")
	}
	return build{path: harness.ReleasedBinary(t)}
}

func current(t *testing.T) build { return build{path: harness.Binary(t)} }

// heldBack is this build, told to keep to the released format.
func heldBack(t *testing.T) build {
	return build{harness.Binary(t), []string{fmt.Sprint("--max-format=", releasedFormat)}}
}

// install takes effect at the next start of the nodes.
func (b build) install(nodes ...*harness.Server) {
	for _, n := range nodes {
		n.Args = slices.DeleteFunc(n.Args, func(arg string) bool { return strings.HasPrefix(arg, "--max-format") })
		n.Path, n.Args = b.path, append(n.Args, b.flags...)
	}
}

// startMixed starts a cluster with one build for each node.
func startMixed(t *testing.T, builds ...build) *harness.Cluster {
	c := harness.NewCluster(t)
	for i, b := range builds {
		b.install(c.Nodes[i])
	}
	c.Start()
	return c
}

// expectFormat asks each node that can tell.
func expectFormat(t *testing.T, want int, nodes ...*harness.Server) {
	t.Helper()
	for _, n := range nodes {
		if n.Path == harness.ReleasedBinary(t) {
			continue
		}
		if got := n.Info()["copse_data_format"]; got != strconv.Itoa(want) {
			t.Fatalf("%s has format %q, want %d", n.Name, got, want)
		}
	}
}

func verify(t *testing.T, c *harness.Cluster) {
	t.Helper()
	c.AwaitSettled()
	mustRun(t, "cluster", "verify", "--addr", c.Nodes[0].Addr)
}

// roll moves each node to a build in turn, while clients write through the others,
// and Go clients through all. Then it calls done with how many have moved.
func roll(t *testing.T, c *harness.Cluster, to build, counters []*counter, done func(moved int)) {
	t.Helper()
	for i, node := range c.Nodes {
		load := harness.StartLoad(t, c.Others(node)...)
		load.AwaitProgress(20)
		node.Stop()
		to.install(node)
		node.Start()
		c.AwaitSettled()
		load.AwaitProgress(20)
		for _, k := range counters {
			k.awaitProgress(t)
		}
		if faults := load.Faults(); len(faults) > 0 {
			t.Errorf("plain clients noticed the change of %s: %q", node.Name, faults)
		}
		load.Verify(c.Nodes...)
		forgetLoad(t, node)
		verify(t, c)
		done(i + 1)
	}
}

func TestRollingUpgradeFromTheRelease(t *testing.T) {
	c := startMixed(t, released(t), released(t), released(t))
	roll(t, c, current(t), startCounters(t, c), func(moved int) {
		if moved < len(c.Nodes) {
			expectFormat(t, releasedFormat, c.Nodes...)
		}
	})
	expectFormat(t, version.Format, c.Nodes...)

	// From now on the released build is refused: on the node's own directory, and on an empty one.
	node := c.Backup()
	node.Stop()
	released(t).install(node)
	expectRefusal(t, node, "written by a newer version of Copse")
	node.Wipe()
	node.Launch()
	refusal := fmt.Sprintf(`%s: handshake refused: \"%s\" speaks protocol version %d and this node version %d`,
		node.PeerAddr, node.Name, releasedFormat, version.Format)
	for _, peer := range c.Others(node) {
		harness.Await(t, peer.Name+" to refuse "+node.Name, func() bool { return strings.Contains(peer.Output(), refusal) })
		peer.Connect(t).Expect("+OK", "SET", "without", node.Name)
	}
	if status := mustRun(t, "cluster", "status", "--addr", c.Primary(node).Addr); !strings.Contains(status, node.Name+" is refused") {
		t.Errorf("the status does not say why %s is out:\n%s", node.Name, status)
	}
	if info := node.Info(); info["copse_role"] != "joining" || info["copse_commit_index"] != "0" {
		t.Errorf("the released build is %s, at entry %s", info["copse_role"], info["copse_commit_index"])
	}
	node.Kill()
	current(t).install(node)
	node.Start()
	verify(t, c)
}

func expectRefusal(t *testing.T, node *harness.Server, reason string) {
	t.Helper()
	before := len(node.Output())
	if output, status := node.Run(); status != 1 || !strings.Contains(output[before:], reason) {
		t.Fatalf("%s exited with status %d, and did not say %q", node.Name, status, reason)
	}
}

func TestMaxFormatKeepsAWayBack(t *testing.T) {
	c := startMixed(t, released(t), released(t), released(t))
	roll(t, c, heldBack(t), nil, func(int) { expectFormat(t, releasedFormat, c.Nodes...) })
	// Each node then has a snapshot and a log of this build's writing.
	p := newPart(t, c.Backup(), "back")
	p.provokeSnapshot()
	p.do("CONFIG SET max-cache-lease 60s")
	p.fill()
	roll(t, c, released(t), startCounters(t, c), func(int) {})
}

// The roles go round, so that each build orders entries for the other, takes over
// from it, and sends it a snapshot.
func TestMixedCluster(t *testing.T) {
	c := startMixed(t, released(t), current(t), current(t))
	old, upgraded := c.Nodes[0], c.Nodes[1]
	if status := mustRun(t, "cluster", "status", "--addr", upgraded.Addr); !strings.Contains(status, "waits for "+old.Name+"\n") {
		t.Errorf("the status does not name %s:\n%s", old.Name, status)
	}
	old.Connect(t).Expect("+OK", "CONFIG", "SET", "max-cache-lease", "60s")
	for _, pair := range [][2]*harness.Server{{old, upgraded}, {upgraded, old}} {
		primary, other := pair[0], pair[1]
		mustRun(t, "cluster", "failover", primary.Name, "--addr", other.Addr)
		p := newPart(t, other, primary.Name)
		p.fill()
		p.addScans()
		verify(t, c)

		p.outgrowLog(primary)
		other.Wipe()
		other.Start()
		if !strings.Contains(other.Output(), `"taking a peer's snapshot" feeder=`+primary.Name) {
			t.Fatalf("%s did not take the snapshot of %s", other.Name, primary.Name)
		}
		verify(t, c)

		load := harness.StartLoad(t, c.Others(primary)...)
		load.AwaitProgress(20)
		primary.Kill()
		load.AwaitProgress(100)
		primary.Start()
		load.Verify(c.Nodes...)
		forgetLoad(t, primary)
		verify(t, c)
		expectFormat(t, releasedFormat, c.Nodes...)
	}
}

// addScans stores pages of scans in a session, where replicas that gave different
// ones would differ in their state.
func (p *part) addScans() {
	id := p.do("SESSION OPEN").Text
	for _, words := range []string{"MULTI", "SCAN 0", "HSCAN @hash:large 0", "SSCAN @set:large 0", "ZSCAN @zset:large 0", "INCR @scans"} {
		p.do(words)
	}
	p.do("ONCE " + id + " 1 0 EXEC")
}

// outgrowLog writes until a node has dropped the first segment of its log.
func (p *part) outgrowLog(node *harness.Server) {
	zeros := string(make([]byte, 1<<20))
	harness.Await(p.t, node.Name+" to drop its oldest log", func() bool {
		p.do("SET filler", zeros)
		segments, err := filepath.Glob(filepath.Join(node.Dir, "log", "*.seg"))
		must(p.t, err)
		return filepath.Base(segments[0]) != "0000000000000001.seg"
	})
	p.do("DEL filler")
}

func TestALoneNodeRisesWhenItStarts(t *testing.T) {
	node, sample := harness.NewNode(t, "copse"), harness.Dir(t)
	released(t).install(node)
	node.Start()
	recordSample(t, node, sample, releasedFormat)

	for _, b := range []build{heldBack(t), current(t)} {
		node.Wipe()
		unpack(t, sample, node.Dir)
		b.install(node)
		node.Start()
		expectReplies(t, node, sample)
		node.Stop()
		if len(b.flags) > 0 {
			released(t).install(node)
			node.Start()
		}
	}
	if report := mustRun(t, "check", node.Dir); !strings.Contains(report, fmt.Sprintln("data format:", version.Format)) {
		t.Errorf("the check does not give the format:\n%s", report)
	}
	released(t).install(node)
	expectRefusal(t, node, "written by a newer version of Copse")
	heldBack(t).install(node)
	expectRefusal(t, node, "a format that has risen cannot go back")
	current(t).install(node)
	node.Start()
	expectFormat(t, version.Format, node)
}

func TestAnImportKeepsToMaxFormat(t *testing.T) {
	builds := []build{heldBack(t), released(t)}
	source, node := harness.StartLone(t), harness.NewNode(t, "copse")
	c := source.Connect(t)
	c.Expect("+OK", "SET", "k", "v")
	c.Expect("+OK", "SAVE")
	must(t, os.Mkdir(node.Dir, 0o700))
	must(t, os.Rename(filepath.Join(source.Dir, "dump.rdb"), filepath.Join(node.Dir, "dump.rdb")))
	for _, b := range builds {
		b.install(node)
		node.Start()
		node.Connect(t).Expect(`"v"`, "GET", "k")
		node.Stop()
	}
}
