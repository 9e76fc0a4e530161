package sim

import (
	"time"

	"github.com/copsedb/copse/cluster/internal/host"
	"github.com/copsedb/copse/cluster/internal/timing"
)

// plane is the host of one plane of a process, and stands for its lock too.
type plane struct {
	*process
	lane  lane
	flush func()

	pauses  int
	backlog []func() // what waits for the lock while the plane is paused
	queues  [2][]job
}

type job struct {
	work, done func()
}

func (h *plane) Now() time.Duration {
	up := h.world.now - h.bootedAt
	return h.origin + up + up*time.Duration(h.driftPPM)/1e6
}

func (h *plane) Clock() (time.Duration, int64) {
	const year2030 = 1_893_456_000_000
	return h.Now(), year2030 + (h.world.now + h.wallOffset).Milliseconds()
}

func (h *plane) Send(to string, message []byte) { h.world.send(h.process, to, h.lane, message) }
func (h *plane) Random() uint64                 { return h.world.rng.Uint64() }
func (h *plane) Fail(err error)                 { h.halt(err) }

// enter runs f as a goroutine would that takes the plane's lock.
func (h *plane) enter(f func()) {
	switch {
	case h.dead:
	case h.pauses > 0:
		h.backlog = append(h.backlog, f)
	default:
		f()
		h.flush()
	}
}

// pause holds the plane's lock until the result is called. Those who waited then
// get it in any order, and some share a flush.
func (h *plane) pause() (resume func()) {
	h.pauses++
	return func() {
		if h.pauses--; h.pauses > 0 || h.dead {
			return
		}
		w, backlog := h.world, h.backlog
		h.backlog = nil
		if w.chance(0.5) {
			w.rng.Shuffle(len(backlog), func(i, j int) { backlog[i], backlog[j] = backlog[j], backlog[i] })
		}
		for len(backlog) > 0 {
			n := min(len(backlog), 1+w.rng.IntN(3))
			batch := backlog[:n]
			backlog = backlog[n:]
			h.enter(func() {
				for _, f := range batch {
					f()
				}
			})
		}
	}
}

// tickWith calls tick as a time.Ticker would: missed ticks are dropped.
func (h *plane) tickWith(tick func()) {
	var due func()
	entered := func() {
		if !h.halted {
			tick()
			h.world.after(timing.Tick+h.world.between(0, 200*us), due)
		}
	}
	due = func() { h.enter(entered) }
	h.world.after(h.world.between(0, timing.Tick), due)
}

func (h *plane) Run(q host.Queue, work, done func()) {
	if h.queues[q] = append(h.queues[q], job{work, done}); len(h.queues[q]) == 1 {
		h.serve(q)
	}
}

// serve runs the first job of a queue. Time passes both before and after its
// work, so a crash can find it not begun, or on disk but not reported.
func (h *plane) serve(q host.Queue) {
	w := h.world
	w.after(w.between(20*us, 400*us)+w.between(h.disk.latency/2, h.disk.latency), func() {
		switch {
		case h.dead || h.halted:
			return
		case h.disk.hangs > 0 || h.disk.bulkHangs && q == host.Bulk:
			w.after(5*ms, func() { h.serve(q) })
			return
		}
		j := h.queues[q][0]
		j.work()
		if h.interrupted() {
			return
		}
		w.after(w.between(5*us, 200*us), func() {
			h.enter(func() {
				j.done()
				if h.queues[q] = h.queues[q][1:]; len(h.queues[q]) > 0 {
					h.serve(q)
				}
			})
		})
	})
}

// mailbox returns a function that passes the latest of its values into a plane.
func mailbox[T any](to *plane, take func(T)) (put func(T)) {
	var latest T
	full := false
	receive := func() {
		full = false
		if !to.halted {
			take(latest)
		}
	}
	wake := func() { to.enter(receive) }
	return func(value T) {
		if latest = value; !full {
			full = true
			to.world.after(to.world.between(us, 200*us), wake)
		}
	}
}
