// Package coroutine runs functions that can pause, at about the cost of a call.
package coroutine

import (
	"iter"
	"sync/atomic"
	"time"
)

// lifetime is how long a goroutine is reused. Its owner has no Close, so it must
// go away by itself.
const lifetime = 100 * time.Millisecond

// The states of a worker, which its owner and its timer both change.
const (
	busy = iota
	idle
	retired // whoever has it stops it
)

// Runner runs one function at a time. The zero value is ready.
type Runner struct{ worker *worker }

type worker struct {
	state atomic.Int32
	body  func()
	yield func(finished bool) bool
	next  func() (finished, ok bool)
	stop  func()
}

// Start runs body until it pauses or returns, and reports whether it returned.
func (r *Runner) Start(body func()) (finished bool) {
	if r.worker == nil || !r.worker.state.CompareAndSwap(idle, busy) {
		r.worker = newWorker()
	}
	r.worker.body = body
	return r.Resume()
}

// Resume is Start for the body that has paused.
func (r *Runner) Resume() (finished bool) {
	w := r.worker
	if finished, _ = w.next(); finished && !w.state.CompareAndSwap(busy, idle) {
		w.stop()
	}
	return finished
}

// Pause is for the body to call. It returns after the next Resume.
func (r *Runner) Pause() { r.worker.yield(false) }

func newWorker() *worker {
	w := new(worker)
	w.next, w.stop = iter.Pull(func(yield func(bool) bool) {
		w.yield = yield
		for w.body(); yield(true); {
			w.body()
		}
	})
	time.AfterFunc(lifetime, func() {
		if w.state.Swap(retired) == idle {
			w.stop()
		}
	})
	return w
}
