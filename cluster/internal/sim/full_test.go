package sim

import (
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/copsedb/copse/cluster/internal/clerk"
)

func (n *node) full() bool { return n.process != nil && n.status().Full }

// exhaust leaves the nodes' disks no space, however much they free, and writes
// until a write is refused. It returns the last value that was not.
func (n *node) exhaust(nodes ...*node) (value uint64) {
	w := n.world
	value = n.put()
	for _, full := range nodes {
		full.disk.fs.SetCapacity(1)
	}
	write := w.finish(n.submit(put, 0))
	for ; write.err == nil; write = w.finish(n.submit(put, 0)) {
		value = write.id
	}
	w.expectError(write, clerk.ErrDiskFull)
	return value
}

func (w *world) makeRoom() {
	for _, n := range w.nodes {
		n.disk.fs.SetCapacity(0)
	}
}

// submitBulky submits a small request whose entry is larger than a segment.
func (s *stream) submitBulky() *call {
	w := s.process.world
	w.bulky = w.newOperation(get, 1).id + 1
	return s.send(put, 0)
}

func TestFullDiskIsATrueRefusal(t *testing.T) {
	for _, voters := range []int{1, 2} {
		for at := range voters {
			storyFromNothing(t, shape{voters: voters}, func(w *world) {
				w.form()
				client, epoch := w.nodes[voters/2], w.config.Epoch
				value := client.exhaust(w.nodes[at])
				for _, n := range w.nodes {
					n.expectValue(value)
					w.expectError(n.submit(put, 0), clerk.ErrDiskFull)
				}
				w.expect(w.config.Reserved == epoch, "the epoch changed")
				w.makeRoom()
			})
		}
	}
}

func TestFullMemberIsDroppedAndTakenBack(t *testing.T) {
	for _, primaryIsFull := range []bool{false, true} {
		story(t, func(w *world, primary, b, full *node) {
			if primaryIsFull {
				full = primary
			}
			boot := full.process
			full.disk.fs.SetCapacity(1)
			b.fill(manyWrites)
			w.expect(!full.member() && strings.Contains(w.config.Reason, "has a full disk"), "the config is %s", w.config.Encode())
			epoch := w.config.Epoch
			w.expectError(full.submit(put, 0), clerk.ErrDiskFull)
			w.expect(w.config.Reserved == epoch, "the epoch changed while the disk stayed full")
			value := b.put()
			w.makeRoom()
			w.await("it is back", w.healthy)
			full.expectValue(value)
			w.expect(full.process == boot, "the node stopped")
		})
	}
}

func TestAllFullServeReadsThroughRestarts(t *testing.T) {
	story(t, func(w *world, _, _, _ *node) {
		var value uint64
		for _, n := range w.nodes {
			n.disk.fs.SetCapacity(1)
		}
		for !slices.ContainsFunc(w.nodes, (*node).full) {
			value = w.primary().put()
		}
		for range 3 {
			w.pass(2 * time.Second)
			for _, m := range w.config.Members {
				w.node(m.Name).expectValue(value)
				w.expectError(w.node(m.Name).submit(put, 0), clerk.ErrDiskFull)
			}
			for _, n := range w.nodes {
				n.powerCut()
			}
			w.startAll()
		}
		w.makeRoom()
	})
}

func TestReadThatNeedsTheLogIsAnsweredOnAFullDisk(t *testing.T) {
	storyFromNothing(t, shape{voters: 1}, func(w *world) {
		w.form()
		n := w.nodes[0]
		n.wallOffset = time.Hour
		aging := w.succeed(n.submit(putAging, 2))
		n.wallOffset = 0
		n.exhaust(n)
		last := n.status().Last.Index
		n.wallOffset = 2 * time.Hour
		w.expectValue(n.submit(get, 2), aging.id)
		w.expect(n.status().Last.Index > last, "the read took no entry, so this shows nothing")
		w.makeRoom()
	})
}

func TestEntryThatOutgrowsTheDiskIsRefused(t *testing.T) {
	for _, voters := range []int{1, 3} {
		for at := range voters {
			storyFromNothing(t, shape{voters: voters}, func(w *world) {
				w.form()
				client, primary := w.nodes[at], w.primary()
				value, boot, epoch := client.put(), primary.process, w.config.Epoch
				primary.disk.fs.SetCapacity(primary.used() + replicaLimits().Segment)
				s := client.process.newStream()
				bulky, behind := s.submitBulky(), s.send(put, 0)
				// The primary loads its state again, and one with room may take over meanwhile.
				w.finish(behind)
				if w.pass(100 * ms); w.config.Reserved == epoch {
					w.expectError(bulky, clerk.ErrDiskFull)
					w.expectError(behind, clerk.ErrDiskFull)
					client.expectValue(value)
					client.put()
				}
				w.expect(primary.process == boot, "the node stopped")
				w.makeRoom()
				w.pass(time.Second)
				w.succeed(client.process.newStream().submitBulky())
			})
		}
	}
}

func TestBackupWithNoRoomForAnEntryIsDropped(t *testing.T) {
	story(t, func(w *world, primary, b, _ *node) {
		b.disk.fs.SetCapacity(b.used() + replicaLimits().Segment)
		w.succeed(primary.process.newStream().submitBulky())
		w.expect(!b.member() && b.process != nil, "the backup is a member, or stopped")
		w.makeRoom()
	})
}

func TestLogThatFillsTheDiskIsCompactedEarly(t *testing.T) {
	storyFromNothing(t, shape{voters: 1}, func(w *world) {
		w.snapshotAfter = 100 * replicaLimits().Segment
		w.form()
		n := w.nodes[0]
		n.disk.fs.SetCapacity(n.used() + 5*replicaLimits().Segment/2)
		for range manyWrites {
			w.finish(n.submit(add, 1))
			w.await("there is room", func() bool { return !n.full() })
		}
		w.expect(n.status().Last.Index > manyWrites*9/10, "most writes were refused")
		w.makeRoom()
	})
}

func TestBrokenDiskIsNotTakenForAFullOne(t *testing.T) {
	storyFromNothing(t, shape{voters: 2}, func(w *world) {
		w.form()
		b := w.backups()[0]
		w.primary().exhaust(b)
		for range 5 { // a snapshot that meets the error merely fails
			b.disk.fs.FailAt(1, syscall.EIO)
			w.pass(time.Second)
		}
		w.expect(b.process == nil, "the node runs on")
		w.makeRoom()
	})
}

func TestDiskThatHangsWhileRoomIsMadeIsNoticed(t *testing.T) {
	story(t, func(w *world, primary, b, _ *node) {
		b.disk.bulkHangs = true
		primary.fill(manyWrites)
		w.expect(!b.member(), "the node is still a member")
		w.expect(b.status().Stalled, "the node seems well now that it is out, so the next epoch could count on it")
		b.disk.bulkHangs = false
	})
}
