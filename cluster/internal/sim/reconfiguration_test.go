package sim

import (
	"testing"
	"time"

	"github.com/copsedb/copse/cluster/internal/clerk"
	"github.com/copsedb/copse/cluster/internal/reconfig"
	"github.com/copsedb/copse/cluster/internal/replica"
	"github.com/copsedb/copse/internal/wal"
)

func TestReconfigurationOutlivesItsCoordinator(t *testing.T) {
	steps := map[string]func(w *world, epoch uint64, n *node) bool{
		"asked":     func(*world, uint64, *node) bool { return true },
		"reserved":  func(w *world, epoch uint64, _ *node) bool { return w.config.Reserved >= epoch },
		"sealed":    func(_ *world, epoch uint64, n *node) bool { return n.status().Sealed >= epoch },
		"planned":   func(_ *world, epoch uint64, n *node) bool { return n.process.data.Replica.View().Plan.Epoch >= epoch },
		"state set": func(_ *world, epoch uint64, n *node) bool { return n.status().Epoch >= epoch },
		"written":   func(w *world, epoch uint64, _ *node) bool { return w.config.Epoch >= epoch },
	}
	for name, reached := range steps {
		for _, fate := range []string{"dies", "wakes up beside its successor"} {
			t.Run(name+" and "+fate, func(t *testing.T) {
				story(t, func(w *world, a, b, _ *node) {
					coordinator, epoch := a.leader(), w.config.Epoch+1
					witness := w.others(coordinator)[w.rng.IntN(2)]
					writes := witness.count()
					witness.ask(reconfig.Failover, b)
					w.await(name, func() bool { return reached(w, epoch, witness) })
					if fate == "dies" {
						coordinator.powerCut()
					} else {
						thaw, reserved := coordinator.process.freeze(), max(epoch, w.config.Reserved)
						w.within(time.Second, func() bool { return w.config.Reserved > reserved })
						thaw()
					}
					w.pass(10 * ms)
					w.stopCounting(writes)
					witness.expectValue(witness.put())
				})
			})
		}
	}
}

func TestTwoFailoversAtOnce(t *testing.T) {
	story(t, func(w *world, a, b, c *node) {
		writes := a.count()
		first, second := b.ask(reconfig.Failover, b), c.ask(reconfig.Failover, c)
		w.succeed(first)
		w.succeed(second)
		w.stopCounting(writes)
	})
}

func TestSealedBackupsRefuseTheOldPrimary(t *testing.T) {
	story(t, func(w *world, primary, b, c *node) {
		if primary.leader() == primary {
			w.succeed(b.ask(reconfig.Failover, b))
			primary, b = b, primary
		}
		w.pass(100 * ms)
		// The primary hears of no new epoch, and its appends still arrive.
		w.cut(w.linksWhere(func(l link) bool { return l.lane == controlLane && (l.from == primary || l.to == primary) })...)
		w.pass(ms)
		for _, n := range []*node{b, c} {
			n.process.planes[controlLane].enter(func() { n.process.control.Lost(primary.name) })
		}
		epoch := w.config.Epoch
		w.await("both backups have sealed", func() bool { return min(b.status().Sealed, c.status().Sealed) > epoch })
		w.expect(primary.process.leased(), "the old primary no longer takes writes, so this shows nothing")
		write := primary.submit(put, 0)
		w.pass(100 * ms)
		if write.answered {
			w.failf("seal", "%v was committed in a sealed epoch", write.operation)
		}
		w.expectError(write, clerk.ErrUncertain)
		b.expectValue(0)
	})
}

func TestRequestsFindTheNewLeader(t *testing.T) {
	storyFromNothing(t, shape{voters: 3, joiners: 1}, func(w *world) {
		w.form()
		dead, joiner := w.nodes[0].leader(), w.nodes[3]
		asker := w.others(dead)[0]
		dead.powerCut()
		w.succeed(asker.ask(reconfig.Add, joiner))
		w.await("the joiner serves", joiner.serves)
		w.expect(joiner.leader() != dead && asker.leader() != dead, "a node still follows the dead leader")
	})
}

func TestRemovedNodeReturnsWithOldState(t *testing.T) {
	storyFromNothing(t, shape{voters: 3, joiners: 1}, func(w *world) {
		w.form()
		a, joiner := w.nodes[0], w.nodes[3]
		w.succeed(a.ask(reconfig.Add, joiner))
		w.await("the joiner serves", joiner.serves)
		w.succeed(a.ask(reconfig.Failover, joiner))
		joiner.put()
		joiner.kill()
		w.succeed(a.ask(reconfig.Remove, joiner))
		value, epoch := a.put(), w.config.Epoch
		joiner.start()
		w.expectError(joiner.submit(get, 0), clerk.ErrUnavailable)
		w.expectError(joiner.submit(put, 0), clerk.ErrUnavailable)
		w.expect(w.config.Reserved == epoch, "the removed node disturbed the cluster")
		w.succeed(a.ask(reconfig.Add, joiner))
		joiner.expectValue(value)
	})
}

func TestNewNodeAtAnOldAddressIgnoresItsMessages(t *testing.T) {
	story(t, func(w *world, primary, b, c *node) {
		// Appends, plans and lease grants meant for the old node reach the new one.
		w.net.doubling = 1
		primary.fill(5)
		w.succeed(primary.ask(reconfig.Failover, c))
		value := primary.put()
		w.pass(200 * ms)
		w.net.doubling = 0
		w.cut(w.linksWhere(func(l link) bool { return l.from == b })...)
		b.wipe(dataDir)
		b.start()
		w.within(longestDelay, func() bool {
			w.expect(!b.process.leased() && b.status().Epoch == 0 && b.status().Last.Index == 0, "the new node took the old one's place")
			return false
		})
		w.heal()
		w.await("the new node serves", b.serves)
		b.expectValue(value)
	})
}

func TestFlappingNodeIsHeldBack(t *testing.T) {
	story(t, func(w *world, primary, _, c *node) {
		var waits []time.Duration
		for range 4 {
			c.kill()
			w.awaitEviction(c)
			out := w.now
			c.start()
			w.await("it has rejoined", c.serves)
			waits = append(waits, w.now-out)
		}
		w.expect(waits[1] < time.Second && waits[2] > time.Second && waits[3] > waits[2]*3/2, "it waited %v", waits)
		c.expectValue(primary.put())
	})
}

func TestMembersNeverFallBelowTheMinimum(t *testing.T) {
	story(t, func(w *world, primary, b, c *node) {
		// All three still vote, but only the primary could hold the log.
		w.cut(w.linksWhere(func(l link) bool { return l.lane == dataLane })...)
		w.expectError(primary.submit(put, 0), clerk.ErrUncertain)
		w.pass(5 * time.Second)
		w.expect(b.member() || c.member(), "the primary went on alone")
	})
}

func TestFormationWaitsForEveryVoter(t *testing.T) {
	storyFromNothing(t, shape{voters: 3}, func(w *world) {
		w.nodes[0].start()
		w.nodes[1].start()
		w.expectError(w.nodes[0].submit(put, 0), clerk.ErrUnavailable)
		w.expect(w.config == nil, "two of three voters formed a cluster")
	})
}

func TestFormationResumesAfterACrashAtEachStep(t *testing.T) {
	for _, s := range []shape{{voters: 1}, {voters: 3}} {
		for victim := range min(s.voters, 2) {
			sweep(t, s, func(w *world, call int) (crashed bool) {
				n := w.nodes[victim]
				n.interruptAt(call, func() {
					crashed = true
					pick(w, n.kill, n.powerCut, n.tear)()
					w.after(w.between(0, 100*ms), n.start)
				})
				w.form()
				return crashed
			})
		}
	}
}

func TestVoterWithoutStateWaitsForAllOthers(t *testing.T) {
	story(t, func(w *world, a, b, c *node) {
		value := a.put()
		c.kill()
		b.wipe(voterFile)
		b.start()
		w.pass(2 * time.Second)
		w.expectError(a.submit(get, 0), clerk.ErrUnavailable)
		c.start()
		b.expectValue(value)
	})
}

func TestLostMajorityRefusesUntilReseeded(t *testing.T) {
	story(t, func(w *world, a, b, c *node) {
		a.fill(20)
		value, cluster := a.put(), w.config.Cluster
		a.wipe(dataDir)
		b.wipe(dataDir)
		w.startAll()
		w.pass(2 * time.Second)
		for _, n := range w.nodes {
			w.expectError(n.submit(get, 0), clerk.ErrUnavailable)
		}

		c.kill()
		err := replica.Reseed(c.disk.fs, logDir)
		w.expect(err == nil && wal.RemoveFile(c.disk.fs, voterFile) == nil, "reseeding: %v", err)
		w.config = nil
		clear(w.configs)
		w.form()
		w.expect(w.config.Cluster != cluster, "the new cluster has the old one's id")
		a.expectValue(value)
	})
}
