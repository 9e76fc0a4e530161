// Package history records what Redis clients asked and were told, and checks
// with Porcupine that it was linearizable.
//
// A key starts absent, and is either a counter (GET and INCR) or a register
// (GET, SET and conditional SET). Keys are checked one by one.
package history

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

// Kind is a command.
type Kind uint8

const (
	Get   Kind = iota
	Incr       // INCR key
	Set        // SET key value
	SetIf      // SET key value IFEQ old GET, or NX GET if old is ""
)

// Op is one request. Values are never empty: "" stands for an absent key.
type Op struct {
	Kind            Kind
	Key, Value, Old string
}

func (o Op) args() []any {
	switch {
	case o.Kind == Get:
		return []any{"get", o.Key}
	case o.Kind == Incr:
		return []any{"incr", o.Key}
	case o.Kind == Set:
		return []any{"set", o.Key, o.Value}
	case o.Old == "":
		return []any{"set", o.Key, o.Value, "nx", "get"}
	}
	return []any{"set", o.Key, o.Value, "ifeq", o.Old, "get"}
}

// Outcome is what a client knows of an operation.
type Outcome uint8

const (
	Done    Outcome = iota
	Refused         // certainly not applied
	Unknown         // may take effect at any later time, or never
)

// Result is the answer to an Op.
type Result struct {
	Outcome Outcome
	// Value is what GET read, INCR produced or a conditional SET found.
	Value string
	Err   error
}

type record struct {
	Op
	Result
	client         int
	sent, answered time.Duration
}

func (r record) String() string {
	if r.Err != nil {
		return fmt.Sprintf("%v: %v", r.args(), r.Err)
	}
	return fmt.Sprintf("%v: %q", r.args(), r.Result.Value)
}

// Client is the part of a go-redis client that is used. It must not resend a
// write, unless it makes sure that the write is applied once.
type Client interface {
	Process(ctx context.Context, cmd redis.Cmder) error
	Pipeline() redis.Pipeliner
}

// History is safe from any goroutine.
type History struct {
	origin time.Time

	mu       sync.Mutex
	records  []record
	counts   Counts
	breaches []error // the first few that need no search to find
}

// Counts tallies operations by outcome.
type Counts struct {
	Reads, Writes    int // answered
	Refused, Unknown int
}

// New returns an empty history.
func New() *History { return &History{origin: time.Now()} }

// Counts tallies the operations so far.
func (h *History) Counts() Counts {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.counts
}

// Do runs and records one operation, or several as a pipeline. The id only
// labels the caller in reports, and counts from 0.
func (h *History) Do(ctx context.Context, id int, client Client, ops ...Op) []Result {
	cmds := make([]*redis.Cmd, len(ops))
	for i, op := range ops {
		cmds[i] = redis.NewCmd(ctx, op.args()...)
	}
	sent := time.Since(h.origin)
	failure := send(ctx, client, cmds)
	answered := time.Since(h.origin)

	results, batch := make([]Result, len(ops)), make([]record, len(ops))
	for i, cmd := range cmds {
		if cmd.Err() == nil && cmd.Val() == nil {
			cmd.SetErr(failure) // the pipeline failed before it reached this command
		}
		results[i] = resultOf(cmd)
		batch[i] = record{ops[i], results[i], id, sent, answered}
	}
	h.add(batch...)
	return results
}

func send(ctx context.Context, client Client, cmds []*redis.Cmd) error {
	if len(cmds) == 1 {
		return client.Process(ctx, cmds[0])
	}
	pipe := client.Pipeline()
	for _, cmd := range cmds {
		_ = pipe.Process(ctx, cmd) // it only queues
	}
	_, err := pipe.Exec(ctx)
	return err
}

func resultOf(cmd *redis.Cmd) Result {
	switch err := cmd.Err(); {
	case err == nil:
		return Result{Value: fmt.Sprint(cmd.Val())}
	case errors.Is(err, redis.Nil):
		return Result{}
	case strings.HasPrefix(err.Error(), "CLUSTERDOWN "), strings.HasPrefix(err.Error(), "LOADING "):
		return Result{Outcome: Refused, Err: err}
	default:
		return Result{Outcome: Unknown, Err: err}
	}
}

// add records the operations of one pipeline.
func (h *History) add(batch ...record) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.records = append(h.records, batch...)
	if err := checkBatch(batch); err != nil && len(h.breaches) < 10 {
		h.breaches = append(h.breaches, err)
	}
	for _, r := range batch {
		switch {
		case r.Outcome == Refused:
			h.counts.Refused++
		case r.Outcome == Unknown:
			h.counts.Unknown++
		case r.Kind == Get:
			h.counts.Reads++
		default:
			h.counts.Writes++
		}
	}
}
