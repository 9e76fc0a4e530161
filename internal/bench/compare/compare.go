// Package compare measures Copse beside a reference server. The two take turns
// in short rounds, so that a noisy machine slows both alike.
package compare

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"runtime"
	"strings"
	"time"

	"github.com/copsedb/copse/internal/bench/rig"
)

// Options describes a comparison.
type Options struct {
	Copse, Redis, RedisBenchmark string // programs
	Baseline                     string // if set, a Copse build that replaces Redis
	Dir                          string // parent of the servers' directories

	Cases           []string // names of cases or of sets
	Rounds          int
	Round           time.Duration
	Keys, LargeKeys int
	Zipfian         bool
	Pin             bool
	Quota           float64 // of a core, per node, in read scaling; 0 for none
	Requests        int     // of each redis-benchmark test without a pipeline
	Tests           string  // redis-benchmark's -t

	Progress func(activity string) // may be nil
}

func (o Options) validate() error {
	switch {
	case o.Rounds < 1 || o.Round <= 0:
		return errors.New("rounds and their length must be positive")
	case o.Keys < 1 || o.LargeKeys < 1 || o.Requests < 1:
		return errors.New("the numbers of keys and requests must be positive")
	case o.Quota != 0 && !(o.Quota >= 0.1 && o.Quota <= 1):
		return errors.New("the quota must be 0, or from 0.1 to 1")
	}
	return nil
}

// session is one comparison under way.
type session struct {
	Options
	servers [2]rig.Server // subject and reference
	cpus    []int         // empty if nothing is pinned
	report  Report

	current   Case
	serverCPU int
	groups    []*rig.Group // stopped when the current case ends
}

// Run measures the cases in turn. A case that fails does not stop the others,
// and the report holds what was measured even if there is an error.
func Run(ctx context.Context, o Options) (Report, error) {
	chosen, err := choose(o.Cases)
	if err = errors.Join(err, o.validate()); err != nil {
		return Report{}, err
	}
	s := &session{Options: o}
	s.servers = [2]rig.Server{{Name: "Copse", Path: o.Copse}, {Name: "Redis", Path: o.Redis, Redis: true}}
	if o.Baseline != "" {
		s.servers[1] = rig.Server{Name: "baseline", Path: o.Baseline}
	}
	if cpus := rig.CPUs(); o.Pin && len(cpus) >= 2 {
		s.cpus = cpus
	}
	if err := s.describe(ctx); err != nil {
		return Report{}, err
	}
	for _, c := range chosen {
		if failure := s.runCase(ctx, c); failure != nil {
			err = errors.Join(err, fmt.Errorf("case %s: %w", c.Name, failure))
			s.report.Failed = append(s.report.Failed, c.Name)
		}
		if ctx.Err() != nil {
			return s.report, errors.Join(err, errors.New("interrupted"))
		}
	}
	return s.report, err
}

func (s *session) describe(ctx context.Context) error {
	s.report = Report{
		Subject: s.servers[0].Name, Reference: s.servers[1].Name,
		Machine: fmt.Sprintf("%s/%s, %d cores", runtime.GOOS, runtime.GOARCH, runtime.NumCPU()),
		Pinned:  s.cpus != nil, Rounds: s.Rounds, RoundSeconds: s.Round.Seconds(), Keys: s.Keys, Zipfian: s.Zipfian,
	}
	for _, server := range s.servers {
		version, err := exec.CommandContext(ctx, server.Path, "--version").Output()
		if err != nil {
			return fmt.Errorf("asking %s for its version: %w", server.Path, err)
		}
		s.report.Versions = append(s.report.Versions, strings.TrimSpace(string(version)))
	}
	return nil
}

func (s *session) runCase(ctx context.Context, c Case) (err error) {
	s.current, s.serverCPU = c, rig.AnyCPU
	defer func() {
		for _, g := range s.groups {
			err = errors.Join(err, g.Stop())
		}
		s.groups = nil
	}()
	if !c.replicated && s.cpus != nil {
		defer func() { err = errors.Join(err, rig.Pin(s.cpus...)) }()
		s.serverCPU = s.cpus[len(s.cpus)-1]
		if err := rig.Pin(s.cpus[0]); err != nil {
			return err
		}
	}
	return c.run(s, ctx)
}

func (s *session) announce(format string, args ...any) {
	if s.Progress != nil {
		s.Progress(s.current.Name + ": " + fmt.Sprintf(format, args...))
	}
}

// start returns a group in which so many keys are written.
func (s *session) start(ctx context.Context, server rig.Server, size, keys int) (*rig.Group, error) {
	s.announce("starting %s with %d keys", server.Name, keys)
	g, err := rig.Start(ctx, server, size, s.serverCPU, s.Dir)
	if err != nil {
		return nil, err
	}
	s.groups = append(s.groups, g)
	if keys > 0 {
		if _, err := fill(ctx, g, keys); err != nil {
			return nil, err
		}
	}
	return g, g.Settle(ctx)
}

func (s *session) startBoth(ctx context.Context, size, keys int) (pair []*rig.Group, err error) {
	for _, server := range s.servers {
		g, err := s.start(ctx, server, size, keys)
		if err != nil {
			return nil, err
		}
		pair = append(pair, g)
	}
	return pair, nil
}

// alternate measures each group once per round, and changes who goes first.
// It returns each group's results in the order of the rounds.
func alternate[T any](s *session, groups []*rig.Group, rounds int, measure func(*rig.Group) (T, error)) ([][]T, error) {
	results := make([][]T, len(groups))
	for round := range rounds {
		s.announce("round %d of %d", round+1, rounds)
		for turn := range groups {
			i := (round + turn) % len(groups)
			result, err := measure(groups[i])
			if err != nil {
				return nil, fmt.Errorf("measuring %s: %w", groups[i].Name, err)
			}
			results[i] = append(results[i], result)
		}
	}
	return results, nil
}

// fewRounds is for the cases whose rounds are long.
func (s *session) fewRounds() int { return min(s.Rounds, 3) }

// add records a row. Targets that are ratios to Redis say nothing of a baseline.
func (s *session) add(row Row) {
	if s.Baseline != "" && row.Against == "" && !row.Target.Absolute {
		row.Target = Target{}
	}
	row.Case, row.Met = s.current.Name, row.met()
	s.report.Rows = append(s.report.Rows, row)
}
