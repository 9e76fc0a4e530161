package compare

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/copsedb/copse/internal/bench/load"
	"github.com/copsedb/copse/internal/bench/rig"
)

// mix is a closed-loop workload. With one client it measures median latency,
// and otherwise throughput.
type mix struct {
	nodes, clients, pipeline int
	writes                   float64
	spread                   bool // clients go to every node, not just the primary
	target                   Target
}

// reading is one server's result in one round.
type reading struct {
	value   float64
	cpu     float64   // µs per command, over all nodes
	loadCPU float64   // µs per command, in this process
	busy    []float64 // each node's share of a core
}

func (m mix) named(name string) Case {
	return Case{Name: name, Set: "speed", About: m.String(), replicated: m.nodes > 1, run: m.run}
}

func (m mix) String() string {
	text := fmt.Sprintf("%d clients, %v%% writes", m.clients, m.writes)
	switch {
	case m.clients == 1:
		return fmt.Sprintf("one client, %v%% writes, median latency", m.writes)
	case m.pipeline > 1:
		return fmt.Sprintf("%s, pipeline %d", text, m.pipeline)
	case m.spread:
		return fmt.Sprintf("%s, over %d nodes", text, m.nodes)
	case m.nodes > 1:
		return fmt.Sprintf("%s, to the primary of %d", text, m.nodes)
	}
	return text
}

func (m mix) run(s *session, ctx context.Context) error {
	pair, err := s.startBoth(ctx, m.nodes, s.Keys)
	if err != nil {
		return err
	}
	readings, err := alternate(s, pair, s.Rounds, func(g *rig.Group) (reading, error) { return m.measure(ctx, s, g, s.Keys) })
	if err != nil {
		return err
	}
	unit := perSecond
	if m.clients == 1 {
		unit = "µs"
	}
	s.add(newRow(m.String(), unit, m.target, readings[0], readings[1]))
	return nil
}

func baseLoad(addrs []string, keys int) load.Config {
	return load.Config{Addrs: addrs, Keys: keys, ValueSize: 128, Pipeline: 1, Timeout: 30 * time.Second}
}

func fill(ctx context.Context, g *rig.Group, keys int) (load.Result, error) {
	result, err := load.Run(ctx, baseLoad(g.Addrs()[:1], keys).Preload())
	if err != nil {
		return result, fmt.Errorf("writing %d keys to %s: %w", keys, g.Name, err)
	}
	return result, nil
}

func (m mix) measure(ctx context.Context, s *session, g *rig.Group, keys int) (reading, error) {
	if err := g.FindPrimary(ctx); err != nil {
		return reading{}, err
	}
	cfg := baseLoad(g.Addrs(), keys)
	if !m.spread {
		cfg.Addrs = cfg.Addrs[:1]
	}
	if g.Redis {
		cfg.WriteAddr, cfg.Wait = g.Nodes[0].Addr, len(g.Nodes)-1
	}
	cfg.Clients, cfg.Pipeline, cfg.WritePercent, cfg.Zipfian = m.clients, m.pipeline, m.writes, s.Zipfian
	cfg.Warmup, cfg.Duration = s.Round/10, s.Round
	meter := meter{group: g}
	cfg.Started = meter.start
	result, err := load.Run(ctx, cfg)
	if err != nil {
		return reading{}, err
	}
	if result.Misses > 0 {
		return reading{}, fmt.Errorf("%d reads missed keys that were written", result.Misses)
	}
	if result.All.Count == 0 {
		return reading{}, errors.New("the round is too short to hold a reply")
	}
	r, err := meter.read(ctx, float64(result.Issued))
	if r.value = result.All.PerSecond; m.clients == 1 {
		r.value = result.All.P50
	}
	return r, err
}

// meter reads the CPU time of a group and of this process over one round.
type meter struct {
	group *rig.Group
	began time.Time
	nodes []time.Duration
	own   time.Duration
	err   error
}

func (m *meter) start() {
	m.nodes, m.err = m.group.CPU()
	m.began, m.own = time.Now(), m.ownCPU()
}

func (m *meter) ownCPU() time.Duration {
	var usage syscall.Rusage
	m.err = errors.Join(m.err, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// read first lets the group finish the work that the round has caused.
func (m *meter) read(ctx context.Context, commands float64) (reading, error) {
	elapsed := time.Since(m.began)
	r := reading{loadCPU: float64((m.ownCPU() - m.own).Microseconds()) / commands}
	if err := errors.Join(m.err, m.group.Settle(ctx)); err != nil {
		return r, err
	}
	nodes, err := m.group.CPU()
	for i, total := range nodes {
		used := total - m.nodes[i]
		r.cpu += float64(used.Microseconds()) / commands
		r.busy = append(r.busy, float64(used)/float64(elapsed))
	}
	return r, err
}
