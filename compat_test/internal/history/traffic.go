package history

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
)

// Clients share a few counters and registers, and move on to new ones after a
// while, because the checker's memory grows with the square of a key's history.
const (
	keysOfAKind      = 4
	opsPerGeneration = 8000
)

// Traffic is clients that send random operations and record them. Its methods
// belong to the test's goroutine.
type Traffic struct {
	*History
	t        testing.TB
	seed     uint64
	issued   atomic.Int64
	answered []*atomic.Int64 // by client
	stopping atomic.Bool
	running  sync.WaitGroup
}

// NewTraffic returns traffic without clients, which stops with the test.
func NewTraffic(t testing.TB, seed uint64) *Traffic {
	tr := &Traffic{History: New(), t: t, seed: seed}
	t.Cleanup(tr.Stop)
	return tr
}

// Connect returns a go-redis client that never resends, closed with the test.
func Connect(t testing.TB, addr, password string) *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: addr, Password: password, MaxRetries: -1, DialerRetries: 1})
	t.Cleanup(func() { _ = client.Close() })
	return client
}

// Add starts a client that sends depth operations at a time.
func (tr *Traffic) Add(client Client, depth int) {
	w := &worker{Traffic: tr, id: len(tr.answered), client: client, seen: map[string]string{}}
	w.random = rand.New(rand.NewPCG(tr.seed, uint64(w.id)))
	answered := new(atomic.Int64)
	tr.answered = append(tr.answered, answered)
	tr.running.Go(func() {
		for !tr.stopping.Load() {
			if w.exchange(depth) {
				answered.Add(int64(depth))
			} else {
				w.awaitServer()
			}
		}
	})
}

// Progress returns a condition that holds once every client has had n more
// operations answered.
func (tr *Traffic) Progress(n int64) func() bool {
	goals := make([]int64, len(tr.answered))
	for i, answered := range tr.answered {
		goals[i] = answered.Load() + n
	}
	return func() bool {
		for i, goal := range goals {
			if tr.answered[i].Load() < goal {
				return false
			}
		}
		return true
	}
}

// Stop waits for the operations in flight.
func (tr *Traffic) Stop() {
	tr.stopping.Store(true)
	tr.running.Wait()
}

// Verify stops the traffic, has each reader read every key so that a lost write
// shows, and fails the test unless Check passes.
func (tr *Traffic) Verify(least int, readers ...Client) {
	tr.t.Helper()
	tr.Stop()
	var reads []Op
	for generation := range tr.issued.Load()/opsPerGeneration + 1 {
		for i := range keysOfAKind {
			reads = append(reads, Op{Key: key("counter", generation, i)}, Op{Key: key("register", generation, i)})
		}
	}
	for i, reader := range readers {
		for _, result := range tr.Do(context.Background(), len(tr.answered)+i, reader, reads...) {
			if result.Err != nil {
				tr.t.Errorf("the last reads, by reader %d: %v", i, result.Err)
				break
			}
		}
	}
	tr.t.Logf("checking %+v", tr.Counts())
	if err := tr.Check(least); err != nil {
		tr.t.Error(err)
	}
}

func key(kind string, generation int64, i int) string {
	return fmt.Sprintf("%s:%d:%d", kind, generation, i)
}

type worker struct {
	*Traffic
	id     int
	client Client
	random *rand.Rand
	seen   map[string]string // this client's guess at each key's value
}

func (w *worker) next() Op {
	serial := w.issued.Add(1)
	generation, i := serial/opsPerGeneration, w.random.IntN(keysOfAKind)
	counter, register, value := key("counter", generation, i), key("register", generation, i), fmt.Sprint("v", serial)
	switch w.random.IntN(8) {
	case 0, 1:
		return Op{Kind: Get, Key: counter}
	case 2, 3:
		return Op{Kind: Incr, Key: counter}
	case 4, 5:
		return Op{Kind: Get, Key: register}
	case 6:
		return Op{Kind: Set, Key: register, Value: value}
	}
	return Op{Kind: SetIf, Key: register, Value: value, Old: w.seen[register]}
}

// exchange reports whether every operation was answered.
func (w *worker) exchange(depth int) bool {
	ops := make([]Op, depth)
	for i := range ops {
		ops[i] = w.next()
	}
	for i, result := range w.Do(context.Background(), w.id, w.client, ops...) {
		switch op := ops[i]; {
		case result.Outcome != Done:
			return false
		case op.Kind == Set || op.Kind == SetIf && result.Value == op.Old:
			w.seen[op.Key] = op.Value
		default:
			w.seen[op.Key] = result.Value
		}
	}
	return true
}

// awaitServer keeps a client from piling up unknown writes against a dead
// server: each would excuse one that is applied twice.
func (w *worker) awaitServer() {
	ctx := context.Background()
	for !w.stopping.Load() && w.client.Process(ctx, redis.NewCmd(ctx, "ping")) != nil {
		time.Sleep(10 * time.Millisecond)
	}
}
