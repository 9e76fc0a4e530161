// Package soak runs three nodes under mixed commands and random kills, and
// requires that what they use of the machine levels off. It needs Linux.
//
//	go test ./compat_test/soak -v -timeout 0 -soak 20m
package soak

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

var (
	length = flag.Duration("soak", 0, "run TestSoak for this long, at least a minute")
	seed   = flag.Uint64("seed", 0, "repeats the kills and each client's commands (default: random)")
)

func TestMain(m *testing.M) { harness.Main(m) }

type node struct {
	*harness.Server
	metricsAddr string
	kills       int
	samples     map[string][]float64 // by the name of the resource
}

type soak struct {
	t       *testing.T
	cluster *harness.Cluster
	// The first node is never killed, since a kill would hide what it has leaked.
	nodes        []*node
	random       *rand.Rand
	primaryKills int
}

func TestSoak(t *testing.T) {
	switch {
	case *length == 0:
		t.Skip("give -soak 20m to run this")
	case *length < time.Minute:
		t.Fatal("-soak must be at least a minute")
	case runtime.GOOS != "linux":
		t.Fatal("the soak reads /proc")
	}
	if deadline, ok := t.Deadline(); ok && time.Until(deadline) < *length+2*time.Minute {
		t.Fatal("the soak would outlast -timeout; give -timeout 0")
	}
	runSeed := *seed
	if runSeed == 0 {
		runSeed = rand.Uint64()
	}
	t.Logf("seed %d", runSeed)
	s := &soak{t: t, cluster: harness.NewCluster(t), random: rand.New(rand.NewPCG(runSeed, 0))}
	for _, server := range s.cluster.Nodes {
		n := &node{Server: server, metricsAddr: harness.Addr(harness.FreePorts(t, 1)), samples: map[string][]float64{}}
		n.Args = append(n.Args, "--metrics-addr", n.metricsAddr)
		s.nodes = append(s.nodes, n)
	}
	s.cluster.Start()
	s.fillLog()
	traffic := newTraffic(t, s.nodes[0].Server)
	traffic.start(s.cluster.Nodes, runSeed)
	for end := time.Now().Add(*length); time.Now().Before(end); {
		s.watch(min(time.Until(end), s.between(8*time.Second, 20*time.Second)))
		if time.Now().Before(end) {
			s.killAndRestart()
			s.run("cluster", "verify")
		}
		if t.Failed() {
			t.FailNow()
		}
	}
	traffic.stop()
	t.Log(s.run("cluster", "verify"))
	s.judgeTraffic(traffic)
	s.judgeUsage()
}

func (s *soak) between(least, most time.Duration) time.Duration {
	return least + time.Duration(s.random.Int64N(int64(most-least)))
}

func (s *soak) run(args ...string) string {
	s.t.Helper()
	output, status := harness.Copse(s.t, append(args, "--addr", s.nodes[0].Addr)...)
	if status != 0 {
		s.t.Fatalf("copse %q exited with status %d", args, status)
	}
	return output
}

// fillLog brings the log to its working size, which the mix would take minutes to do.
func (s *soak) fillLog() {
	const value, total = 32 << 10, 128 << 20
	c, filler := s.nodes[0].Connect(s.t), strings.Repeat("x", value)
	defer c.Close()
	for range total / value {
		c.Expect("+OK", "SET", "big:0", filler)
	}
}

// watch samples each node once a second.
func (s *soak) watch(d time.Duration) {
	for range d/time.Second + 1 {
		time.Sleep(time.Second)
		for _, n := range s.nodes {
			if !n.Running() {
				s.t.Fatalf("%s has stopped by itself", n.Name)
			}
			for _, r := range resources() {
				used, err := r.measure(n)
				if err != nil {
					s.t.Fatalf("measuring %s of %s: %v", r.name, n.Name, err)
				}
				n.samples[r.name] = append(n.samples[r.name], used)
			}
		}
	}
}

// killAndRestart first moves the primary, which would otherwise stay with the
// node that is never killed.
func (s *soak) killAndRestart() {
	primary, victim := s.nodes[s.random.IntN(3)], s.nodes[1+s.random.IntN(2)]
	s.run("cluster", "failover", primary.Name)
	if victim.kills++; victim == primary {
		s.primaryKills++
	}
	time.Sleep(s.between(0, time.Second))
	victim.Kill()
	time.Sleep(s.between(0, 4*time.Second))
	victim.Start()
	s.cluster.AwaitSettled()
}

func (s *soak) judgeTraffic(tr *traffic) {
	s.t.Logf("%v: %d commands, %d messages received, %d kills (%d of the primary), %d turns cut short",
		*length, tr.commands.Load(), tr.messages.Load(), s.nodes[1].kills+s.nodes[2].kills, s.primaryKills, tr.upset.Load())
	least := int64(*length / time.Second)
	if tr.messages.Load() < least {
		s.t.Errorf("too little traffic: fewer than %d messages", least)
	}
	for _, turn := range tr.turns {
		if n := turn.completed.Load(); n < least {
			s.t.Errorf("too little traffic: only %d turns of %s", n, turn.line)
		}
	}
}

func (s *soak) judgeUsage() {
	table := fmt.Sprintf("medians of each third of the run\n%-13s %4s %5s %7s %7s %7s %7s", "", "node", "kills", "first", "middle", "last", "peak")
	for _, r := range resources() {
		for _, n := range s.nodes {
			samples := n.samples[r.name]
			medians := thirds(samples)
			table += fmt.Sprintf("\n%-13s %4s %5d %7.1f %7.1f %7.1f %7.1f", r.name, n.Name, n.kills, medians[0], medians[1], medians[2], slices.Max(samples))
			if (r.lasting || n.kills == 0) && !levelsOff(samples, r.slack) {
				s.t.Errorf("%s of %s rose from %.1f to %.1f, by more than %v", r.name, n.Name, medians[1], medians[2], r.slack)
			}
		}
	}
	s.t.Log(table)
}
