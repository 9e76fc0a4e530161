package compare

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/copsedb/copse/internal/bench/load"
	"github.com/copsedb/copse/internal/bench/rig"
)

// failover runs readers and writers apart: a client that mixed the two would
// soon wait on a write, and hide that reads go on.
func (s *session) failover(ctx context.Context) error {
	g, err := s.start(ctx, s.servers[0], 3, s.Keys)
	if err != nil {
		return err
	}
	if err := g.FindPrimary(ctx); err != nil {
		return err
	}
	killAt := 3 * s.Round
	readers := baseLoad(g.Addrs()[1:], s.Keys)
	readers.Clients, readers.Zipfian, readers.TolerateErrors = 50, s.Zipfian, true
	readers.Warmup, readers.Duration, readers.Interval = s.Round, 10*s.Round, s.Round/10
	writers := readers
	writers.WritePercent = 100

	s.announce("killing the primary under load")
	ctx, cancel := context.WithCancel(ctx)
	var workers sync.WaitGroup
	var reads, writes load.Result
	var readFailure error
	// Both clocks start when both sets of clients are connected.
	connected := make(chan struct{})
	readers.Started = func() {
		close(connected)
		workers.Go(func() {
			select {
			case <-time.After(readers.Warmup + killAt):
				g.Nodes[0].Kill()
			case <-ctx.Done():
			}
		})
	}
	writers.Started = func() {
		workers.Go(func() {
			if reads, readFailure = load.Run(ctx, readers); readFailure != nil {
				cancel()
			}
		})
		select {
		case <-connected:
		case <-ctx.Done():
		}
	}
	if writes, err = load.Run(ctx, writers); err != nil {
		cancel()
	}
	workers.Wait()
	cancel()
	if err := errors.Join(readFailure, err); err != nil {
		return err
	}

	series := Series{
		Name: s.current.Name, Title: "Reads and writes while the primary is killed", X: "seconds", Y: "commands per second",
		Lines: []Line{{Name: "reads"}, {Name: "writes"}}, Mark: &Mark{X: killAt.Seconds(), Label: "primary killed"},
		Note: fmt.Sprintf("50 readers and 50 writers on the two backups; slowest read %.0f ms, slowest write %.0f ms, %d errors",
			reads.All.Max/1000, writes.All.Max/1000, reads.Errors+writes.Errors),
	}
	for i, result := range []load.Result{reads, writes} {
		for _, sample := range result.Timeline {
			rate := float64(sample.Reads+sample.Writes) / readers.Interval.Seconds()
			series.Lines[i].Points = append(series.Lines[i].Points, Point{X: sample.Seconds, Y: rate})
		}
	}
	s.report.Series = append(s.report.Series, series)
	return nil
}

// readScaling gives the nodes equal CPU quotas where it can, so that a third
// node adds capacity even on a machine with two cores.
func (s *session) readScaling(ctx context.Context) error {
	groups, method, err := s.startLimited(ctx)
	if err != nil {
		return err
	}
	series := Series{
		Name: s.current.Name, Title: "Throughput by number of replicas", X: "replicas", Y: "commands per second", Note: method,
	}
	for _, writes := range []float64{0, 5} {
		m := mix{clients: 60, pipeline: 1, writes: writes, spread: true}
		readings, err := alternate(s, groups, s.Rounds, func(g *rig.Group) (reading, error) { return m.measure(ctx, s, g, s.Keys) })
		if err != nil {
			return err
		}
		line := Line{Name: fmt.Sprintf("%v%% writes", writes)}
		for i := range groups {
			row := newRow(fmt.Sprintf("%s, replicas: %d", line.Name, i+1), perSecond, Target{}, readings[i], readings[0])
			row.Against = "one replica"
			var shares []string
			for _, share := range row.Subject.NodeCPU {
				shares = append(shares, fmt.Sprintf("%.0f%%", 100*share))
			}
			row.Note = "CPU per node " + strings.Join(shares, " ")
			s.add(row)
			line.Points = append(line.Points, Point{X: float64(i + 1), Y: row.Subject.Value.Median})
		}
		series.Lines = append(series.Lines, line)
	}
	s.report.Series = append(s.report.Series, series)
	return nil
}

// startLimited returns groups of one, two and three, and says how they share the CPU.
func (s *session) startLimited(ctx context.Context) (groups []*rig.Group, method string, err error) {
	for size := 1; size <= 3; size++ {
		g, err := s.start(ctx, s.servers[0], size, s.Keys)
		if err != nil {
			return nil, "", err
		}
		groups = append(groups, g)
	}
	const shared = "no CPU quota: the nodes share the cores, so compare CPU per node"
	if s.Quota == 0 {
		return groups, shared, nil
	}
	if refusal := groups[0].Limit(s.Quota); refusal != nil {
		return groups, fmt.Sprintf("%s (%v)", shared, refusal), nil
	}
	method = fmt.Sprintf("each node has a cgroup quota of %.0f%% of one core", 100*s.Quota)
	return groups, method, errors.Join(groups[1].Limit(s.Quota), groups[2].Limit(s.Quota))
}
