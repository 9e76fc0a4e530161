package compare

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/copsedb/copse/internal/bench/load"
	"github.com/copsedb/copse/internal/bench/rig"
)

// churned is what overwriting every key showed.
type churned struct {
	peakMiB, slowestMillis float64
	snapshotted            bool
}

// churn overwrites every key at least twice, and goes on until a snapshot has
// been made, within a limit: a small keyspace may never need one.
func churn(ctx context.Context, g *rig.Group, keys int) (c churned, err error) {
	const fewest, most = 2, 5
	node := g.Nodes[0]
	before, err := node.Snapshots()
	if err != nil {
		return c, err
	}
	var sampling error
	cfg := baseLoad(g.Addrs(), keys).Preload()
	cfg.Progress = func(float64) {
		usage, err := node.Usage()
		if err != nil {
			sampling = err
		}
		c.peakMiB = max(c.peakMiB, float64(usage.Resident)/(1<<20))
	}
	for pass := 0; pass < fewest || pass < most && !c.snapshotted; pass++ {
		result, err := load.Run(ctx, cfg)
		if err != nil {
			return c, err
		}
		cfg.Progress(1)
		c.slowestMillis = max(c.slowestMillis, result.All.Max/1000)
		now, err := node.Snapshots()
		if err != nil {
			return c, err
		}
		// The old file goes only when the new one is complete.
		c.snapshotted = len(now) == 1 && !slices.Equal(now, before) || c.snapshotted
	}
	return c, errors.Join(sampling, g.Settle(ctx))
}

func peakMemory(ctx context.Context, g *rig.Group, keys int) (reading, error) {
	c, err := churn(ctx, g, keys)
	return reading{value: c.peakMiB}, err
}

// restartTime fails unless every key is back.
func restartTime(ctx context.Context, g *rig.Group, keys int) (reading, error) {
	took, err := g.Nodes[0].Restart(ctx, load.Key(keys-1))
	if err != nil {
		return reading{}, err
	}
	found, err := g.Nodes[0].Keys(ctx)
	if err == nil && found != int64(keys) {
		err = fmt.Errorf("%d of %d keys are back after a restart", found, keys)
	}
	return reading{value: took.Seconds() * 1000}, errors.Join(err, g.Settle(ctx))
}

func (s *session) memory(ctx context.Context) error {
	return s.atSize(ctx, "peak resident memory", "MiB", Target{Max: 1.25}, peakMemory)
}

func (s *session) restart(ctx context.Context) error {
	return s.atSize(ctx, "restart", "ms", Target{Max: 1}, restartTime)
}

type probe func(ctx context.Context, g *rig.Group, keys int) (reading, error)

func (s *session) atSize(ctx context.Context, name, unit string, target Target, measure probe) error {
	pair, err := s.startBoth(ctx, 1, s.LargeKeys)
	if err != nil {
		return err
	}
	readings, err := alternate(s, pair, s.fewRounds(), func(g *rig.Group) (reading, error) { return measure(ctx, g, s.LargeKeys) })
	if err != nil {
		return err
	}
	s.add(newRow(fmt.Sprintf("%s, %d keys", name, s.LargeKeys), unit, target, readings[0], readings[1]))
	return nil
}

func (s *session) stall(ctx context.Context) error { return s.stallAt(ctx, s.LargeKeys, s.fewRounds()) }

// stallAt starts afresh in each round, since a table grows only once.
func (s *session) stallAt(ctx context.Context, keys, rounds int) error {
	var growth, snapshot [2][]reading
	var note string
	for range rounds {
		for i, server := range s.servers {
			g, err := s.start(ctx, server, 1, 0)
			if err != nil {
				return err
			}
			s.announce("writing and overwriting %d keys in %s", keys, g.Name)
			filled, err := fill(ctx, g, keys)
			if err != nil {
				return err
			}
			c, err := churn(ctx, g, keys)
			if err = errors.Join(err, g.Stop()); err != nil {
				return fmt.Errorf("overwriting the keys of %s: %w", g.Name, err)
			}
			if !c.snapshotted {
				note = "a server made no snapshot at this size, so the target is not judged"
			}
			growth[i] = append(growth[i], reading{value: filled.All.Max / 1000})
			snapshot[i] = append(snapshot[i], reading{value: c.slowestMillis})
		}
	}
	target := Target{Max: 50, Absolute: true}
	s.add(newRow(fmt.Sprintf("slowest reply in growth to %d keys", keys), "ms", target, growth[0], growth[1]))
	row := newRow(fmt.Sprintf("slowest reply in a snapshot of %d keys", keys), "ms", target, snapshot[0], snapshot[1])
	if note != "" {
		row.Target, row.Note = Target{}, note
	}
	s.add(row)
	return nil
}

// scale compares Copse with itself at a tenth of the size.
func (s *session) scale(ctx context.Context) error {
	var pair []*rig.Group
	keys := map[*rig.Group]int{}
	for _, size := range []int{10 * s.LargeKeys, s.LargeKeys} {
		g, err := s.start(ctx, s.servers[0], 1, size)
		if err != nil {
			return err
		}
		pair, keys[g] = append(pair, g), size
	}
	half := mix{nodes: 1, clients: 200, pipeline: 1, writes: 50}
	throughput := func(ctx context.Context, g *rig.Group, keys int) (reading, error) {
		return half.measure(ctx, s, g, keys)
	}
	// Restarts come first, while both logs hold each key once.
	for _, step := range []struct {
		name, unit string
		target     Target
		rounds     int
		measure    probe
	}{
		{"restart", "ms", Target{Max: 11}, s.fewRounds(), restartTime},
		{half.String(), perSecond, Target{Min: 0.8}, s.Rounds, throughput},
		{"peak resident memory", "MiB", Target{Max: 11}, 1, peakMemory},
	} {
		readings, err := alternate(s, pair, step.rounds, func(g *rig.Group) (reading, error) { return step.measure(ctx, g, keys[g]) })
		if err != nil {
			return err
		}
		row := newRow(fmt.Sprintf("%s, %d keys", step.name, keys[pair[0]]), step.unit, step.target, readings[0], readings[1])
		row.Against = fmt.Sprintf("Copse with %d keys", s.LargeKeys)
		s.add(row)
	}
	if err := errors.Join(pair[0].Stop(), pair[1].Stop()); err != nil {
		return err
	}
	return s.stallAt(ctx, 10*s.LargeKeys, 1)
}
