package compat

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

func mustRun(t *testing.T, args ...string) string {
	t.Helper()
	output, status := harness.Copse(t, args...)
	if status != 0 {
		t.Fatalf("copse %q exited with status %d", args, status)
	}
	return output
}

func mustRefuse(t *testing.T, reason string, args ...string) {
	t.Helper()
	if output, status := harness.Copse(t, args...); status != 1 || !strings.Contains(output, reason) {
		t.Errorf("copse %q exited with status %d, want 1 and %q", args, status, reason)
	}
}

func TestStatusAndFailoverUnderLoad(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t)
	load := harness.StartLoad(t, c.Nodes...)
	for _, asked := range c.Nodes {
		load.AwaitProgress(30)
		next := c.Backup()
		mustRun(t, "cluster", "failover", next.Name, "--addr", asked.Addr)
		c.AwaitSettled()
		if primary := c.Primary(); primary != next {
			t.Fatalf("%s is the primary after a failover to %s", primary.Name, next.Name)
		}
	}
	load.AwaitProgress(30)
	mustRun(t, "cluster", "verify", "--addr", c.Backup().Addr)
	if faults := load.Faults(); len(faults) > 0 {
		t.Errorf("clients noticed the failovers: %q", faults)
	}
	load.Verify(c.Nodes...)
	mustRefuse(t, "nobody", "cluster", "failover", "nobody", "--addr", c.Backup().Addr)

	primary, backup := c.Primary(), c.Backup()
	harness.Await(t, "the status to show the roles", func() bool {
		table := mustRun(t, "cluster", "status", "--addr", backup.Addr)
		return regexp.MustCompile(`\n`+primary.Name+` +`+primary.PeerAddr+` +yes +primary `).MatchString(table) &&
			strings.Count(table, " backup ") == 2
	})
	var status struct {
		Primary string
		Members []string
	}
	err := json.Unmarshal([]byte(mustRun(t, "cluster", "status", "--json", "--addr", backup.Addr)), &status)
	if err != nil || status.Primary != primary.Name || len(status.Members) != 3 {
		t.Errorf("status is %+v (%v), want three members under %s", status, err, primary.Name)
	}
}

func TestAddAndRemove(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t)
	first := c.Nodes[0]
	first.Connect(t).Expect("+OK", "SET", "k", "v")
	joiner := c.NewJoiner()
	joiner.Launch()
	harness.Await(t, "the new node to answer", func() bool { return joiner.Role() != "" })
	mustRefuse(t, "not serving", "cluster", "health", "--addr", joiner.Addr)

	mustRun(t, "cluster", "add", joiner.Name+"="+joiner.PeerAddr, "--addr", first.Addr)
	c.AwaitSettled()
	mustRun(t, "cluster", "health", "--addr", joiner.Addr)
	joiner.Connect(t).Expect(`"v"`, "GET", "k")

	mustRun(t, "cluster", "remove", joiner.Name, "--addr", first.Addr)
	harness.Await(t, "the node to be out", func() bool { return joiner.Role() == "out" })
	first.Connect(t).Expect("+OK", "SET", "k", "w")
}

func TestALoneNodeGrowsIntoThree(t *testing.T) {
	t.Parallel()
	c := harness.NewCluster(t)
	seed := c.Nodes[0]
	lone := harness.StartLone(t, "--dir", seed.Dir)
	lone.Connect(t).Expect("+OK", "SET", "k", "v")
	mustRefuse(t, seed.Dir, "cluster", "reseed", seed.Dir) // it is in use
	lone.Stop()
	mustRun(t, "cluster", "reseed", seed.Dir)
	c.Start()
	for _, n := range c.Nodes {
		n.Connect(t).Expect(`"v"`, "GET", "k")
	}
}

func TestCheckFindsDamage(t *testing.T) {
	t.Parallel()
	node := harness.StartLone(t)
	c := node.Connect(t)
	for _, value := range []string{"needle", "later", "later still"} {
		c.Expect("+OK", "SET", "k", value)
	}
	node.Stop()
	mustRun(t, "check", node.Dir)
	mustRefuse(t, "missing", "check", filepath.Join(node.Dir, "missing"))

	damaged := damage(t, node.Dir, "needle")
	mustRefuse(t, damaged, "check", node.Dir)
	if output, status := node.Run(); status != 1 || !strings.Contains(output, damaged) {
		t.Errorf("the node exited with status %d, want 1 and the name %s", status, damaged)
	}
}

// damage alters the text in the file that holds it, and returns that file's name.
func damage(t *testing.T, dir, text string) (name string) {
	t.Helper()
	err := filepath.WalkDir(dir, func(path string, entry os.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.ReadFile(path)
		if i := strings.Index(string(content), text); i >= 0 {
			name = entry.Name()
			content[i] ^= 1
			return os.WriteFile(path, content, 0o600)
		}
		return err
	})
	if err != nil || name == "" {
		t.Fatalf("no file in %s holds %q (%v)", dir, text, err)
	}
	return name
}

func TestDev(t *testing.T) {
	t.Parallel()
	port := harness.FreePorts(t, 6)
	dev := harness.NewProcess(t, "copse dev", harness.Binary(t), "dev", "--port", strconv.Itoa(port), "--peer-port", strconv.Itoa(port+3))
	for run := 1; run <= 2; run++ {
		dev.Launch()
		harness.Await(t, "the guide", func() bool { return !dev.Running() || strings.Count(dev.Output(), "are ready") == run })
		harness.Dial(t, harness.Addr(port)).Expect(strconv.Itoa(run), "INCR", "runs")
		mustRun(t, strings.Fields(regexp.MustCompile(`cluster failover .*`).FindString(dev.Output()))...)
		harness.Dial(t, harness.Addr(port+2)).Expect(strconv.Quote(strconv.Itoa(run)), "GET", "runs")
		dev.Stop()
	}
}

func TestSecretFromFlagFileAndEnvironment(t *testing.T) {
	t.Parallel()
	file := filepath.Join(harness.Dir(t), "secret")
	if err := os.WriteFile(file, []byte("sesame\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	c := harness.NewCluster(t)
	c.Nodes[0].Args = append(c.Nodes[0].Args, "--cluster-secret", "sesame")
	c.Nodes[1].Args = append(c.Nodes[1].Args, "--cluster-secret-file", file)
	last := c.Nodes[2]
	last.Env = []string{"COPSE_CLUSTER_SECRET=barley"}
	for _, n := range c.Nodes {
		n.Launch()
	}
	harness.Await(t, "the refusal", func() bool { return strings.Contains(last.Output(), "secrets differ") })
	last.Stop()
	last.Env = []string{"COPSE_CLUSTER_SECRET=sesame"}
	c.Start()
}

func TestRefusalsAtStart(t *testing.T) {
	t.Parallel()
	running := harness.StartLone(t)
	peers := "n1=" + harness.Addr(harness.FreePorts(t, 1))
	for reason, args := range map[string][]string{
		"already in use": {"--port", strconv.Itoa(running.Port)},
		running.Dir:      {"--dir", running.Dir},
		"maxclients":     {"--maxclients", "many"},
		"secret":         {"--node", "n1", "--peers", peers, "--peer-listen", ":" + strconv.Itoa(harness.FreePorts(t, 1))},
		"n9":             {"--node", "n9", "--peers", peers},
	} {
		mustRefuse(t, reason, harness.NewNode(t, "refused", args...).Args...)
	}
}
