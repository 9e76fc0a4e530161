package cluster

import (
	"math/rand/v2"
	"sync"
	"time"

	"github.com/copsedb/copse/cluster/internal/host"
	"github.com/copsedb/copse/cluster/internal/rpc"
	"github.com/copsedb/copse/internal/clock"
)

// planeHost runs one plane of a node on real clocks, sockets and goroutines.
type planeHost struct {
	node   *Node
	lane   rpc.Lane
	reader clock.Reader // under the plane's lock
	queues [2]jobQueue
}

func (h *planeHost) Now() time.Duration {
	now, _ := h.node.clock.Read()
	return now
}

func (h *planeHost) Clock() (time.Duration, int64) { return h.reader.Read() }

func (h *planeHost) Send(to string, message []byte) {
	if t := h.node.transport; t != nil {
		t.Send(to, h.lane, message)
	}
}

func (h *planeHost) Run(q host.Queue, work, done func()) { h.queues[q].push(job{work, done}) }
func (h *planeHost) Random() uint64                      { return rand.Uint64() }
func (h *planeHost) Fail(err error)                      { h.node.halt(err) }

// start runs the queues until the node halts. Completions run under plane.
func (h *planeHost) start(plane sync.Locker) {
	for i := range h.queues {
		h.node.running.Go(func() { h.queues[i].serve(plane, h.node.halted) })
	}
}

// bulkRest follows each bulk job. Go looks at its sockets only when it has nothing
// to run, so on one CPU a snapshot that never rested would keep clients waiting.
const bulkRest = 200 * time.Microsecond

func newPlaneHost(n *Node, lane rpc.Lane) *planeHost {
	h := &planeHost{node: n, lane: lane, reader: n.clock.Reader()}
	for i := range h.queues {
		h.queues[i].wake = make(chan struct{}, 1)
	}
	h.queues[host.Bulk].rest = bulkRest
	return h
}

type job struct {
	work, done func()
}

// jobQueue never blocks its sender. The protocol bounds it, by having only a
// few jobs of each kind outstanding.
type jobQueue struct {
	mu   sync.Mutex
	jobs []job
	wake chan struct{}
	rest time.Duration
}

func (q *jobQueue) push(j job) {
	q.mu.Lock()
	q.jobs = append(q.jobs, j)
	q.mu.Unlock()
	signal(q.wake)
}

func (q *jobQueue) serve(plane sync.Locker, halted <-chan struct{}) {
	var batch []job
	for {
		select {
		case <-q.wake:
		case <-halted:
			return
		}
		q.mu.Lock()
		batch, q.jobs = q.jobs, batch[:0]
		q.mu.Unlock()
		for _, j := range batch {
			if isClosed(halted) {
				return
			}
			j.work()
			plane.Lock()
			j.done()
			plane.Unlock()
			time.Sleep(q.rest)
		}
		clear(batch)
	}
}

func signal(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// mailbox carries the latest value from one plane to the other, so that neither
// ever waits for the other's lock. It has one sender at a time.
type mailbox[T any] chan T

func (m mailbox[T]) put(value T) {
	select {
	case <-m:
	default:
	}
	m <- value
}
