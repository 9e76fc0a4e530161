package compare

import (
	"bytes"
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/copsedb/copse/internal/bench/rig"
)

// stockTimeout bounds one run of redis-benchmark, which may spin for ever on a
// server that has died.
const stockTimeout = 15 * time.Minute

// score is redis-benchmark's result for one test.
type score struct {
	test string
	reading
}

func (s *session) stockSetGet(ctx context.Context) error {
	pair, err := s.startBoth(ctx, 1, s.Keys)
	if err != nil {
		return err
	}
	for _, pipeline := range []int{1, 16} {
		for _, test := range []string{"set", "get"} {
			requests := s.Requests * min(pipeline, 4)
			err := s.stockRows(pair, s.Rounds, fmt.Sprintf(", 128 bytes, pipeline %d", pipeline), func(g *rig.Group) ([]score, error) {
				return s.stock(ctx, g, requests, "-t", test, "-d", "128", "-r", strconv.Itoa(s.Keys), "-P", strconv.Itoa(pipeline))
			})
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *session) stockSuite(ctx context.Context) error {
	pair, err := s.startBoth(ctx, 1, 0)
	if err != nil {
		return err
	}
	args := []string{"-P", "16"}
	if s.Tests != "" {
		args = append(args, "-t", s.Tests)
	}
	return s.stockRows(pair, s.fewRounds(), ", pipeline 16", func(g *rig.Group) ([]score, error) {
		if err := g.Nodes[0].Flush(ctx); err != nil {
			return nil, err
		}
		return s.stock(ctx, g, s.Requests, args...)
	})
}

func (s *session) stockRows(pair []*rig.Group, rounds int, suffix string, measure func(*rig.Group) ([]score, error)) error {
	scores, err := alternate(s, pair, rounds, measure)
	if err != nil {
		return err
	}
	for i, first := range scores[0][0] {
		var sides [2][]reading
		for side := range sides {
			for _, round := range scores[side] {
				if i >= len(round) || round[i].test != first.test {
					return fmt.Errorf("redis-benchmark left out %s in one round", first.test)
				}
				sides[side] = append(sides[side], round[i].reading)
			}
		}
		s.add(newRow(first.test+suffix, perSecond, Target{}, sides[0], sides[1]))
	}
	return nil
}

func (s *session) stock(ctx context.Context, g *rig.Group, requests int, args ...string) ([]score, error) {
	ctx, cancel := context.WithTimeout(ctx, stockTimeout)
	defer cancel()
	host, port, err := net.SplitHostPort(g.Nodes[0].Addr)
	if err != nil {
		return nil, err
	}
	args = slices.Concat([]string{"-h", host, "-p", port, "--csv", "-n", strconv.Itoa(requests)}, args)
	cmd := exec.CommandContext(ctx, s.RedisBenchmark, args...)
	var complaints strings.Builder
	cmd.Stderr = &complaints
	meter := meter{group: g}
	meter.start()
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("running redis-benchmark: %w: %s", err, strings.TrimSpace(complaints.String()))
	}
	scores, err := parseScores(out)
	if err != nil {
		return nil, err
	}
	r, err := meter.read(ctx, float64(requests))
	if len(scores) == 1 { // CPU time cannot be split among several tests
		scores[0].cpu = r.cpu
	}
	return scores, err
}

func parseScores(out []byte) (scores []score, err error) {
	records, err := csv.NewReader(bytes.NewReader(out)).ReadAll()
	if err != nil {
		return nil, fmt.Errorf("reading redis-benchmark's output: %w", err)
	}
	for _, record := range records {
		if len(record) < 2 || record[0] == "test" {
			continue
		}
		rate, err := strconv.ParseFloat(record[1], 64)
		if err != nil || !(rate > 0 && rate < 1e12) {
			return nil, fmt.Errorf("redis-benchmark gives %q for %s; it may need more requests", record[1], record[0])
		}
		scores = append(scores, score{record[0], reading{value: rate}})
	}
	if len(scores) == 0 {
		return nil, errors.New("redis-benchmark ran no test")
	}
	return scores, nil
}
