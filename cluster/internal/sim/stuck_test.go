package sim

import (
	"testing"
	"time"

	"github.com/copsedb/copse/cluster/internal/clerk"
)

// These are the ways in which a cluster could wait for ever with enough healthy nodes.

func TestDoubtedPrimaryIsTheSourceIfNoOtherIs(t *testing.T) {
	story(t, func(w *world, primary, b, c *node) {
		value := primary.put()
		b.wipe(logDir)
		c.wipe(logDir)
		w.await("the primary has given up on both", func() bool { return len(primary.status().Silent) == 2 })
		b.start()
		c.start()
		w.await("a backup serves", b.serves)
		b.expectValue(value)
	})
}

func TestNewcomerWithAFullDiskDoesNotHoldUpTheOthers(t *testing.T) {
	story(t, func(w *world, primary, b, c *node) {
		c.kill()
		w.awaitEviction(c)
		// More than the node has room for, and too little to need a snapshot.
		primary.fill(45)
		c.start()
		c.disk.fs.SetCapacity(c.used())
		mend := w.cut(link{primary, c, dataLane})
		b.kill()
		epoch := w.config.Epoch
		w.await("an epoch with the full node is reserved", func() bool { return w.config.Reserved > epoch })
		mend()
		w.pass(time.Second / 2)
		w.expect(w.config.Epoch == epoch && c.process != nil && c.process.data.Replica.Full(), "the full node took the state, so this shows nothing")
		b.start()
		w.await("the healthy two go on", func() bool { return w.config.Epoch > epoch && b.serves() })
		c.disk.fs.SetCapacity(0)
	})
}

func TestDiskThatHangsDuringAReloadIsNoticed(t *testing.T) {
	story(t, func(w *world, primary, b, c *node) {
		c.kill()
		w.awaitEviction(c)
		primary.fill(manyWrites)
		b.kill()
		epoch := w.config.Epoch
		mend := w.cut(link{primary, c, dataLane})
		c.start()
		w.await("the newcomer has a plan", func() bool { return c.process.data.Replica.View().Plan.Epoch > epoch })
		mend()
		w.await("it takes a snapshot", func() bool { return c.status().Loading })
		c.disk.hangs++
		b.start()
		w.await("the healthy two go on", func() bool { return w.config.Epoch > epoch && b.serves() })
	})
}

func TestHungBackupThatCannotBeDroppedBoundsTheLog(t *testing.T) {
	story(t, func(w *world, primary, b, c *node) {
		c.disk.hangs++
		primary.put()
		b.disk.hangs++
		var last *call
		for range 120 {
			for range 8 {
				last = primary.submit(add, 1)
			}
			w.pass(hold + time.Second/5)
		}
		status := primary.status()
		w.expect(status.Last.Index-status.Commit < 600, "%d entries are uncommitted", status.Last.Index-status.Commit)
		w.expectError(last, clerk.ErrUnavailable)
	})
}

func TestPrimaryKilledAsTheFirstEpochBegins(t *testing.T) {
	storyFromNothing(t, shape{voters: 3}, func(w *world) {
		late := w.nodes[2]
		w.startAll()
		w.await("the second voter has its state", func() bool { return w.nodes[1].disk.fs.Size(voterFile) > 0 })
		// The last voter starts over, and cannot hear from the second for a while.
		late.wipe(dataDir)
		mend := w.cut(link{w.nodes[1], late, controlLane})
		late.start()
		formed := func() bool { return w.config != nil && w.config.Epoch > 0 }
		w.expect(!w.within(time.Second, formed), "the cluster formed with a voter that cannot vote")
		mend()
		w.await("the cluster forms", formed)
		primary := w.primary()
		primary.kill()
		w.awaitEviction(primary)
	})
}

func TestLoneNodeStartsOnAFullDisk(t *testing.T) {
	storyFromNothing(t, shape{voters: 1}, func(w *world) {
		w.form()
		n := w.nodes[0]
		value := n.put()
		for range 3 {
			n.kill()
			n.disk.fs.SetCapacity(n.used())
			n.start()
			n.expectValue(value)
		}
		n.disk.fs.SetCapacity(0)
	})
}

func (n *node) used() (bytes int64) {
	for _, file := range n.disk.fs.Files() {
		bytes += n.disk.fs.Size(file)
	}
	return bytes
}
