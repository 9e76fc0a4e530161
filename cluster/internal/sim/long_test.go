package sim

import (
	"testing"
	"time"

	"github.com/copsedb/copse/cluster/internal/clerk"
	"github.com/copsedb/copse/cluster/internal/replica"
)

func (n *node) submitEndless() *call {
	n.world.endless = n.world.newOperation(get, 1).id + 1
	c := n.submit(put, 1)
	n.world.await("the primary is occupied", func() bool { return n.process.data.Replica.Occupancy() != replica.Free })
	return c
}

func TestEndlessOperationCausesNoFailoverAndCanBeEnded(t *testing.T) {
	story(t, func(w *world, primary, b, c *node) {
		value, epoch := primary.put(), w.config.Epoch
		endless := b.submitEndless()
		w.pass(100 * ms)
		c.expectValue(value)
		w.expectError(c.submit(put, 0), clerk.ErrBusy)
		w.expectError(primary.submit(get, 0), clerk.ErrBusy)
		w.pass(10 * time.Second)
		w.expect(!endless.ended && w.config.Reserved == epoch, "the operation failed, or the epoch changed")

		c.process.planes[dataLane].enter(func() { w.expect(c.process.data.Replica.Interrupt(), "there is nothing to interrupt") })
		w.succeed(endless)
		// The primary loads its state again, and may be replaced meanwhile.
		w.pass(time.Second)
		w.await("all are members", w.healthy)
		primary.expectValue(value)
	})
}

func TestSealDiscardsAnUnfinishedOperation(t *testing.T) {
	story(t, func(w *world, primary, b, c *node) {
		value := primary.put()
		endless := b.submitEndless()
		c.kill()
		w.await("the primary seals", func() bool { return primary.status().Sealed > primary.status().Epoch })
		w.endless = 0
		w.succeed(endless)
		primary.expectValue(value)
	})
}

func TestLongOperationHasTheWholeHoldForAFailover(t *testing.T) {
	story(t, func(w *world, primary, b, _ *node) {
		endless := b.submitEndless()
		w.pass(2 * hold)
		primary.kill()
		w.endless = 0
		w.succeed(endless)
	})
}

func TestWritesWaitOutASlowCommandOnAnyMember(t *testing.T) {
	story(t, func(w *world, primary, b, c *node) {
		epoch := w.config.Epoch
		for _, slow := range []*node{primary, b} {
			w.after(2*hold, slow.process.planes[dataLane].pause())
			w.succeed(c.submit(add, 0))
		}
		w.expect(w.config.Reserved == epoch, "the epoch changed")
	})
}
