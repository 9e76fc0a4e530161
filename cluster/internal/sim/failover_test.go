package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/copsedb/copse/cluster/internal/clerk"
	"github.com/copsedb/copse/cluster/internal/reconfig"
	"github.com/copsedb/copse/cluster/internal/timing"
)

func TestCutOffPrimaryStopsAnswering(t *testing.T) {
	story(t, func(w *world, primary, b, _ *node) {
		primary.put()
		w.isolate(primary)
		w.awaitEviction(primary)
		b.put()
		w.expectError(primary.submit(get, 0), clerk.ErrUnavailable)
		w.expectError(primary.submit(put, 0), clerk.ErrUnavailable)
	})
}

func TestPrimaryPausedJustAfterItsLeaseCheck(t *testing.T) {
	story(t, func(w *world, primary, b, _ *node) {
		old := primary.put()
		var late *call
		var fresh uint64
		primary.process.onRead = func() {
			thaw := primary.process.freeze()
			w.awaitEviction(primary)
			fresh = b.put()
			late = primary.submit(get, 0)
			w.after(0, thaw)
		}
		// The paused read began before the new write, so the old value is right for
		// it, and for no read after it.
		w.expectValue(primary.submit(get, 0), old)
		w.expectValue(late, fresh)
	})
}

func TestNewEpochWaitsOutTheLeaseOfAReplacedProcess(t *testing.T) {
	story(t, func(w *world, primary, b, _ *node) {
		b.driftPPM, primary.driftPPM = -10_000, 10_000
		b.kill()
		w.form()
		primary.put()
		zombie := b.usurp()
		b.start()
		w.await("the replacement is a member", b.serves)
		primary.put()
		w.expectError(zombie.newStream().send(get, 0), clerk.ErrUnavailable)
	})
}

// counter writes on one node without a break, and fails on any error.
type counter struct {
	longestPause time.Duration
	count        int
	stopped      bool
}

func (n *node) count() *counter {
	w, c, s := n.world, new(counter), n.process.newStream()
	var next func()
	next = func() {
		sentAt := w.now
		write := &call{operation: w.newOperation(add, 2), then: func(result *call) {
			w.expect(result.err == nil, "a client of %s got an error: %v", n.name, result.err)
			c.longestPause = max(c.longestPause, w.now-sentAt)
			if c.count++; !c.stopped {
				w.after(w.between(0, 5*ms), next)
			}
		}}
		s.process.planes[dataLane].enter(func() { s.submit(write) })
	}
	next()
	return c
}

func (w *world) stopCounting(counters ...*counter) (longestPause time.Duration) {
	for _, c := range counters {
		enough := c.count + 3
		w.await("writes go on", func() bool { return c.count >= enough })
		c.stopped, longestPause = true, max(longestPause, c.longestPause)
	}
	return longestPause
}

func TestPlannedFailoverKeepsEveryWrite(t *testing.T) {
	story(t, func(w *world, a, b, c *node) {
		counters := []*counter{a.count(), b.count(), c.count()}
		for _, next := range []*node{b, c, a} {
			w.pass(30 * ms)
			w.succeed(b.ask(reconfig.Failover, next))
			w.expect(w.primary() == next, "%s did not take over", next.name)
		}
		pause := w.stopCounting(counters...)
		w.expect(pause < 200*ms, "writes paused for %v", pause)
	})
}

func TestBackupThatHearsOfTheEpochFirstNeedNotResend(t *testing.T) {
	story(t, func(w *world, a, next, c *node) {
		leader, epoch := a.leader(), w.config.Epoch+1
		if next == leader {
			next = c
		}
		leader.ask(reconfig.Failover, next)
		w.await("the epoch is live", func() bool { return w.config.Epoch == epoch })
		defer next.process.planes[controlLane].pause()()
		write := leader.submit(put, 0)
		w.expect(w.within(timing.Resend/2, func() bool { return write.answered }), "the new primary dropped the write")
	})
}

// The times are virtual: they test the protocol's timeouts, not the machine.
func TestWritesResumeInTime(t *testing.T) {
	events := []struct {
		name   string
		limit  time.Duration
		strike func(*node) (undo func())
	}{
		{"killed", time.Second, func(n *node) func() { n.kill(); return n.start }},
		{"without power", 1500 * ms, func(n *node) func() { n.powerCut(); return n.start }},
		{"frozen", 1500 * ms, func(n *node) func() { return n.process.freeze() }},
		{"cut off", 1500 * ms, func(n *node) func() { return n.world.isolate(n) }},
		{"hung disk", 1500 * ms, func(n *node) func() { n.disk.hangs++; return func() { n.disk.hangs-- } }},
		{"leaving", 200 * ms, func(n *node) func() {
			n.process.leave()
			return func() {
				n.world.await("it exits", func() bool { return n.process == nil })
				n.start()
			}
		}},
	}
	for _, event := range events {
		for _, role := range []string{"leader and primary", "primary", "leader", "backup"} {
			t.Run(fmt.Sprintf("%s %s", role, event.name), func(t *testing.T) {
				story(t, func(w *world, a, _, _ *node) {
					leader := a.leader()
					victim, other := w.others(leader)[0], w.others(leader)[1]
					switch role {
					case "leader and primary":
						victim = leader
						fallthrough
					case "primary":
						w.succeed(a.ask(reconfig.Failover, victim))
					case "leader":
						victim = leader
						fallthrough
					default:
						w.succeed(a.ask(reconfig.Failover, other))
					}
					client := w.others(victim)[w.rng.IntN(2)]
					w.pass(w.between(100*ms, 200*ms))

					writes, undo := client.count(), event.strike(victim)
					w.awaitEviction(victim)
					pause := w.stopCounting(writes)
					w.expect(pause < event.limit, "writes paused for %v", pause)

					writes = client.count()
					undo()
					w.await("it has rejoined", w.healthy)
					pause = w.stopCounting(writes)
					w.expect(pause < 200*ms, "the rejoin paused writes for %v", pause)
				})
			})
		}
	}
}

func TestSurvivorsReadThroughAFailover(t *testing.T) {
	story(t, func(w *world, primary, b, c *node) {
		value := primary.put()
		w.pass(100 * ms)
		primary.powerCut()
		for primary.member() {
			for _, n := range []*node{b, c} {
				read := n.submit(get, 0)
				w.expect(read.answered && read.value == value, "%s held %v", n.name, read.operation)
			}
			w.pass(5 * ms)
		}
	})
}

func TestReadWaitsForTheCommitOfWhatItSaw(t *testing.T) {
	story(t, func(w *world, primary, b, _ *node) {
		committed := primary.put()
		w.isolate(primary)
		write, read := primary.submit(put, 0), primary.submit(get, 0)
		w.expect(primary.submit(get, 1).answered, "a read of another key waited too")
		w.awaitEviction(primary)
		b.expectValue(committed)
		w.expectError(write, clerk.ErrUncertain)
		w.finish(read)
	})
}

func TestNewPrimaryReadsAtOnceAndKnowsWhatIsCommitted(t *testing.T) {
	story(t, func(w *world, primary, b, c *node) {
		primary.put()
		w.cut(link{primary, c, dataLane})
		pending := primary.submit(put, 0)
		w.pass(10 * ms)
		read := b.submit(get, 0)
		primary.kill()
		w.expect(!read.ended, "a backup gave out an uncommitted value")
		// No write follows, and b's longer log is the source.
		w.expectValue(read, pending.id)
		w.awaitEviction(primary)
		c.expectValue(pending.id)
	})
}

func TestAppliedWriteIsNeverReportedAsRefused(t *testing.T) {
	story(t, func(w *world, primary, b, _ *node) {
		s, before := b.process.newStream(), primary.status().Last
		write := s.send(put, 0)
		w.await("the primary has the write", func() bool { return primary.status().Last != before })
		w.isolate(b)
		w.awaitEviction(b)
		primary.expectValue(write.id)
		behind := s.send(put, 0)
		w.expectError(write, clerk.ErrUncertain)
		w.expectError(behind, clerk.ErrUnavailable)
	})
}

func TestPipelineStaysInStepThroughAFailover(t *testing.T) {
	story(t, func(w *world, primary, b, _ *node) {
		s := b.process.newStream()
		var writes, reads, says []*call
		for i := range 20 {
			writes, reads = append(writes, s.send(put, 0)), append(reads, s.send(get, 0))
			says = append(says, s.say(fmt.Sprint("reply ", i)))
			if w.pass(w.between(0, 500*us)); i == 8 {
				primary.kill()
			}
		}
		for i, write := range writes {
			w.expectValue(reads[i], write.id)
			w.expect(w.succeed(says[i]).reply == fmt.Sprint("reply ", i), "reply %d is %q", i, says[i].reply)
		}
	})
}

func TestRetriesRunOnce(t *testing.T) {
	story(t, func(w *world, primary, b, c *node) {
		session, op := b.openSession(), w.newOperation(add, 0)
		b.once(session, op)
		// The clerk sends this again, as it does not see it in the log.
		mend := w.cut(link{primary, b, dataLane})
		write := b.submit(add, 0)
		w.pass(3 * timing.Resend)
		mend()
		w.succeed(write)
		primary.kill()
		c.once(session, op)
	})
}

func TestBusyDataPlaneDoesNotDelayHeartbeats(t *testing.T) {
	story(t, func(w *world, primary, b, _ *node) {
		epoch, traffic := w.config.Epoch, w.startTraffic(30*ms)
		w.net.dataDelay = 400 * ms
		w.pass(3 * time.Second)
		w.net.dataDelay = 0
		for _, n := range []*node{primary, b} {
			w.pass(time.Second)
			resume := n.process.planes[dataLane].pause()
			w.pass(3 * time.Second)
			resume()
		}
		w.pass(time.Second)
		traffic.stopped = true
		w.expect(w.config.Reserved == epoch, "a healthy cluster failed over: %s", w.config.Reason)
	})
}

func TestLostAcknowledgementIsNotRetriedForEver(t *testing.T) {
	story(t, func(w *world, primary, b, _ *node) {
		idleBytes := func() int {
			before := b.process.dataBytes
			w.pass(time.Second)
			return b.process.dataBytes - before
		}
		epoch, usual := w.config.Epoch, idleBytes()
		mend := w.cut(link{b, primary, dataLane})
		write := primary.submit(add, 0)
		w.pass(300 * ms)
		w.expect(!write.ended, "the write did not wait for its acknowledgement")
		mend()
		w.succeed(write)
		after := idleBytes()
		w.expect(after < usual*3/2, "an idle backup gets %d bytes a second, and got %d before", after, usual)
		w.expect(w.config.Reserved == epoch, "it took a new epoch")
	})
}

func TestSlowBackupIsDropped(t *testing.T) {
	for name, slow := range map[string]func(w *world, primary, b *node){
		"hung disk":      func(_ *world, _, b *node) { b.disk.hangs++ },
		"cannot send":    func(w *world, primary, b *node) { w.cut(link{b, primary, dataLane}) },
		"cannot receive": func(w *world, primary, b *node) { w.cut(link{primary, b, dataLane}) },
		"hears no one":   func(w *world, _, b *node) { w.cut(w.linksWhere(func(l link) bool { return l.to == b })...) },
		"stuck for good": func(w *world, _, b *node) { w.after(20*time.Second, b.process.planes[dataLane].pause()) },
	} {
		t.Run(name, func(t *testing.T) {
			story(t, func(w *world, primary, b, c *node) {
				slow(w, primary, b)
				primary.submit(put, 0)
				w.awaitEviction(b)
				primary.expectValue(c.put())
			})
		})
	}
}

func TestSlowBackupBringsBackPressure(t *testing.T) {
	story(t, func(w *world, primary, b, _ *node) {
		b.disk.latency = 100 * ms
		var writes []*call
		for range 60 {
			writes = append(writes, primary.submit(add, 0))
		}
		s := primary.process.newStream()
		writes = append(writes, s.send(add, 0))
		w.expect(!s.clerk.Ready(), "a stream behind a full window asks for more")
		s.paused = true
		w.await("all are written", func() bool {
			status := primary.status()
			w.expect(status.Last.Index-status.Commit <= 10, "%d entries are uncommitted", status.Last.Index-status.Commit)
			return writes[len(writes)-1].ended
		})
		for _, write := range writes {
			w.succeed(write)
		}
		w.expect(!s.paused && b.member(), "the stream was not resumed, or the backup was dropped")
	})
}

func TestPrimaryThatReachesNoBackupIsReplaced(t *testing.T) {
	story(t, func(w *world, primary, b, _ *node) {
		w.cut(w.linksWhere(func(l link) bool { return l.lane == dataLane && l.from == primary })...)
		b.put()
		w.expect(w.primary() != primary, "the write committed without the backups")
	})
}
