package compat

import (
	"syscall"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

func TestKillingALoneNodeLosesNothing(t *testing.T) {
	t.Parallel()
	node := harness.StartLone(t)
	load := harness.StartLoad(t, node)
	for range 4 {
		load.AwaitProgress(100)
		node.Kill()
		node.Start()
	}
	load.AwaitProgress(100)
	load.Verify(node)
}

func TestKillingAnyNodeLosesNothing(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t)
	load := harness.StartLoad(t, c.Nodes...)
	for _, pick := range []func(...*harness.Server) *harness.Server{c.Primary, c.Backup} {
		load.AwaitProgress(50)
		pick().Kill()
		c.AwaitSettled()
		c.Start()
	}
	load.AwaitProgress(50)
	load.Verify(c.Nodes...)
	mustRun(t, "cluster", "verify", "--addr", c.Nodes[0].Addr)
}

func TestFreezingOrWipingThePrimaryLosesNothing(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t)
	load := harness.StartLoad(t, c.Nodes...)
	load.AwaitProgress(50)
	frozen := c.Primary()
	frozen.Pause()
	c.Primary(frozen)
	frozen.Resume()
	load.AwaitProgress(50)
	c.AwaitSettled()
	c.Primary().Wipe()
	c.Start()
	load.AwaitProgress(50)
	load.Verify(c.Nodes...)
	mustRun(t, "cluster", "verify", "--addr", c.Nodes[0].Addr)
}

func TestRestartingTheWholeClusterLosesNothing(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t)
	load := harness.StartLoad(t, c.Nodes...)
	for _, sig := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM} {
		load.AwaitProgress(50)
		for _, n := range c.Nodes {
			n.Signal(sig)
		}
		for _, n := range c.Nodes {
			if status := n.Wait(); sig == syscall.SIGTERM && status != 0 {
				t.Errorf("%s exited with status %d", n.Name, status)
			}
		}
		c.Start()
	}
	load.AwaitProgress(50)
	load.Verify(c.Nodes...)
	mustRun(t, "cluster", "verify", "--addr", c.Nodes[0].Addr)
}

func TestEveryCleanStopKeepsDataAndDeadlines(t *testing.T) {
	t.Parallel()
	node := harness.StartLone(t)
	for how, stop := range map[string]func(*harness.Client){
		"SIGTERM": func(*harness.Client) { node.Signal(syscall.SIGTERM) },
		"SIGINT":  func(*harness.Client) { node.Signal(syscall.SIGINT) },
		"SHUTDOWN": func(c *harness.Client) {
			if reply, err := c.Do("SHUTDOWN", "NOSAVE"); err == nil {
				t.Errorf("SHUTDOWN replied %s", reply)
			}
		},
	} {
		c := node.Connect(t)
		c.Expect("+OK", "SELECT", "7")
		c.Expect("+OK", "SET", how, "kept", "EXAT", "4102444800")
		stop(c)
		if status := node.Wait(); status != 0 {
			t.Fatalf("exit status %d after %s", status, how)
		}
		node.Start()
		c = node.Connect(t)
		c.Expect("+OK", "SELECT", "7")
		c.Expect(`"kept"`, "GET", how)
		c.Expect("4102444800", "EXPIRETIME", how)
	}
}
