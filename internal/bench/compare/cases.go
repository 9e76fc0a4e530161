package compare

import (
	"context"
	"fmt"
	"slices"
)

// Case is one thing to measure. Naming its Set chooses it too.
type Case struct {
	Name, Set, About string

	replicated bool // several nodes share all the cores
	run        func(*session, context.Context) error
}

// Cases lists every case.
func Cases() []Case {
	atLeast := func(ratio float64) Target { return Target{Min: ratio} }
	atMost := func(ratio float64) Target { return Target{Max: ratio} }
	return []Case{
		mix{nodes: 1, clients: 200, pipeline: 1, writes: 100, target: atLeast(0.95)}.named("writes-100"),
		mix{nodes: 1, clients: 200, pipeline: 1, writes: 50, target: atLeast(1)}.named("writes-50"),
		mix{nodes: 1, clients: 200, pipeline: 1, writes: 5, target: atLeast(1.1)}.named("writes-5"),
		mix{nodes: 1, clients: 50, pipeline: 16, writes: 100, target: atLeast(1.5)}.named("pipeline-100"),
		mix{nodes: 1, clients: 50, pipeline: 16, writes: 5, target: atLeast(1.25)}.named("pipeline-5"),
		mix{nodes: 1, clients: 1, pipeline: 1, writes: 0, target: atMost(1.2)}.named("read-latency"),
		mix{nodes: 1, clients: 1, pipeline: 1, writes: 100, target: atMost(1)}.named("write-latency"),
		mix{nodes: 3, clients: 200, pipeline: 1, writes: 100, target: atLeast(1.25)}.named("cluster-100"),
		mix{nodes: 3, clients: 200, pipeline: 1, writes: 5, spread: true, target: atLeast(1)}.named("cluster-5"),
		{Name: "memory", Set: "size", About: "peak resident memory while the keys are overwritten", run: (*session).memory},
		{Name: "restart", Set: "size", About: "time from start to the first read, after SIGKILL", run: (*session).restart},
		{Name: "stall", Set: "size", About: "slowest reply during table growth and during a snapshot", run: (*session).stall},
		{Name: "scale", Set: "huge", About: "ten times the keys: memory, restart, throughput, slowest reply", run: (*session).scale},
		{Name: "rb-set-get", Set: "redis-benchmark", About: "SET and GET of 128 bytes, with and without pipeline 16", run: (*session).stockSetGet},
		{Name: "rb-suite", Set: "redis-benchmark", About: "its default tests, or the chosen ones, at pipeline 16", run: (*session).stockSuite},
		{Name: "failover", Set: "paper", About: "reads and writes over time while the primary is killed", replicated: true, run: (*session).failover},
		{Name: "read-scaling", Set: "paper", About: "throughput and CPU per node with one to three replicas", replicated: true, run: (*session).readScaling},
	}
}

// choose resolves names. "all" leaves out the huge set, which needs several GiB.
func choose(names []string) ([]Case, error) {
	for _, name := range names {
		if !slices.ContainsFunc(Cases(), func(c Case) bool { return c.answersTo(name) }) {
			return nil, fmt.Errorf("no case or set is named %q (see copse bench compare --help)", name)
		}
	}
	return slices.DeleteFunc(Cases(), func(c Case) bool { return !slices.ContainsFunc(names, c.answersTo) }), nil
}

func (c Case) answersTo(name string) bool {
	return name == c.Name || name == c.Set || name == "all" && c.Set != "huge"
}
