package sim

import (
	"errors"
	"io"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/copsedb/copse/cluster/internal/clerk"
	"github.com/copsedb/copse/cluster/internal/reconfig"
	"github.com/copsedb/copse/internal/exactlyonce"
	"github.com/copsedb/copse/internal/wal"
)

func TestStaleNodeStartedAloneWaitsForTheOthers(t *testing.T) {
	story(t, func(w *world, a, b, c *node) {
		a.put()
		a.kill()
		value := b.put()
		b.kill()
		c.kill()
		a.start()
		w.expectError(a.submit(get, 0), clerk.ErrUnavailable)
		b.start()
		a.expectValue(value)
	})
}

// A majority is up, but its only member of the live epoch has lost writes.
func TestNodeThatLostDataIsNoSource(t *testing.T) {
	for name, lose := range map[string]func(n *node, before map[string][]byte){
		"empty":            func(n *node, _ map[string][]byte) { n.wipe(logDir) },
		"without its tail": (*node).damageTail,
	} {
		t.Run(name, func(t *testing.T) {
			story(t, func(w *world, a, b, c *node) {
				c.kill()
				w.awaitEviction(c)
				before := b.files(".seg")
				value := a.put()
				a.kill()
				lose(b, before)
				b.start()
				c.start()
				w.pass(2 * time.Second)
				if read := w.finish(c.submit(get, 0)); read.answered {
					w.expectValue(read, value)
				}
				w.expect(!b.serves(), "an epoch began from a damaged log")
				a.start()
				b.expectValue(value)
			})
		})
	}
}

// files reads the log's files whose names end in suffix.
func (n *node) files(suffix string) map[string][]byte {
	found := map[string][]byte{}
	for _, path := range n.disk.fs.Files() {
		if !strings.HasPrefix(path, logDir+"/") || !strings.HasSuffix(path, suffix) {
			continue
		}
		f, err := n.disk.fs.Open(path, false)
		n.world.expect(err == nil, "opening %s: %v", path, err)
		found[path], err = io.ReadAll(io.NewSectionReader(f, 0, n.disk.fs.Size(path)))
		n.world.expect(errors.Join(err, f.Close()) == nil, "reading %s: %v", path, err)
	}
	return found
}

// damageTail kills the node and spoils the first record written since before.
func (n *node) damageTail(before map[string][]byte) {
	n.kill()
	n.damageSince(before)
}

func (n *node) damageSince(before map[string][]byte) {
	n.damaged = true
	for path, now := range n.files(".seg") {
		for i, was := range before[path] {
			if now[i] != was {
				n.disk.fs.Corrupt(path, int64(i))
				return
			}
		}
	}
	n.world.failf("scenario", "%s has written nothing", n.name)
}

func TestTwoTrimmedLogsVouchForEachOther(t *testing.T) {
	story(t, func(w *world, a, b, c *node) {
		// One loses an acknowledged write, and the other only a later one.
		beforeFirst := a.files(".seg")
		value := a.put()
		beforeSecond := b.files(".seg")
		a.disk.hangs++
		a.submit(put, 0)
		w.pass(10 * ms)
		c.kill()
		a.damageTail(beforeFirst)
		b.damageTail(beforeSecond)
		a.disk.hangs--
		a.start()
		b.start()
		w.expect(a.status().Trimmed && b.status().Trimmed, "the logs were not both trimmed")
		a.expectValue(value)
	})
}

func TestLoneNodeTrimsItsTailButRefusesCorruption(t *testing.T) {
	storyFromNothing(t, shape{voters: 1}, func(w *world) {
		w.form()
		n := w.nodes[0]
		value, before := n.put(), n.files(".seg")
		n.submit(put, 0)
		calls := n.disk.fs.Calls()
		w.await("the write is on disk", func() bool { return n.disk.fs.Calls() > calls })
		n.damageTail(before)
		n.start()
		w.expect(n.status().Trimmed, "the log was not trimmed")
		n.expectValue(value)

		before = n.files(".seg")
		n.fill(3)
		sound := n.disk.fs.Kill()
		n.damageTail(before)
		n.start()
		var corrupt *wal.CorruptError
		w.expect(n.process == nil && errors.As(n.failure, &corrupt), "starting on a corrupt log gave %v", n.failure)
		n.disk.fs = sound
	})
}

func TestReadsWaitForRecovery(t *testing.T) {
	for _, voters := range []int{1, 3} {
		storyFromNothing(t, shape{voters: voters}, func(w *world) {
			w.form()
			value := w.nodes[0].put()
			for _, n := range w.nodes {
				n.powerCut()
				n.disk.hangs++
			}
			w.startAll()
			w.expectError(w.nodes[0].submit(get, 0), clerk.ErrLoading)
			var reads []*call
			for _, n := range w.nodes {
				reads = append(reads, n.submit(get, 0))
				n.disk.hangs--
			}
			for _, read := range reads {
				w.expectValue(read, value)
			}
		})
	}
}

func TestAcknowledgedWriteIsOnEveryDisk(t *testing.T) {
	story(t, func(w *world, primary, b, c *node) {
		b.disk.hangs, c.disk.hangs = 1, 1
		primary.submit(put, 0)
		w.pass(300 * ms)
		for _, n := range w.nodes {
			n.powerCut()
		}
		w.heal()
		b.start()
		c.start()
		w.awaitEviction(primary)
	})
}

func TestSnapshotOfARestoredNodeIsComplete(t *testing.T) {
	story(t, func(w *world, a, b, c *node) {
		session, op := a.openSession(), w.newOperation(add, 2)
		a.once(session, op)
		value := a.put()
		// Each node in turn is restored from a snapshot that the last one took.
		for _, n := range []*node{b, c, a} {
			w.primary().fill(manyWrites)
			n.wipe(dataDir)
			w.form()
			w.expect(n.process.loads > 1, "%s was not sent a snapshot", n.name)
			w.succeed(n.ask(reconfig.Failover, n))
		}
		a.once(session, op)
		a.expectValue(value)
	})
}

func TestCrashAtEachStepOfCompaction(t *testing.T) {
	sweep(t, shape{voters: 1}, func(w *world, call int) (crashed bool) {
		w.form()
		n := w.nodes[0]
		for len(n.files(".snap.tmp")) == 0 {
			w.succeed(n.submit(add, 1))
			w.within(10*ms, func() bool { return len(n.files(".snap.tmp")) > 0 })
		}
		before := n.status()
		n.interruptAt(call, func() { crashed = true; pick(w, n.kill, n.tear)() })
		w.pass(50 * ms)
		n.start()
		after := n.status()
		w.expect(after.Epoch == before.Epoch && after.Sealed == before.Sealed && after.Last == before.Last,
			"the replica was %+v and is %+v", before, after)
		return crashed
	})
}

func TestCrashAtEachStepOfARefill(t *testing.T) {
	sweep(t, shape{voters: 3}, func(w *world, call int) (crashed bool) {
		w.form()
		n := w.backups()[1]
		w.primary().fill(manyWrites / 2)
		n.wipe(logDir)
		n.start()
		n.interruptAt(call, func() { crashed = true; pick(w, n.kill, n.tear)(); n.start() })
		w.await("it is refilled", w.healthy)
		w.expect(crashed || n.process.loads > 1, "it was not sent a snapshot")
		return crashed
	})
}

func TestDamagedSnapshotIsNotInstalled(t *testing.T) {
	story(t, func(w *world, primary, b, _ *node) {
		b.kill()
		primary.fill(manyWrites)
		w.pass(100 * ms)
		primary.damageSnapshot()
		b.start()
		// No write follows that would bring a new snapshot in the usual way.
		w.await("it has rejoined", func() bool { return b.process == nil || b.serves() })
		for _, n := range []*node{primary, b} {
			_, err := wal.Check(n.disk.fs, logDir)
			w.expect(err == nil && len(n.files(".snap")) == 1, "%s has no sound snapshot: %v", n.name, err)
		}
	})
}

func TestNodeWithADamagedSnapshotForgetsItsCommitIndex(t *testing.T) {
	story(t, func(w *world, primary, b, _ *node) {
		primary.fill(manyWrites)
		b.kill()
		b.damageSnapshot()
		b.start()
		w.await("it has set its files aside", func() bool { return !b.status().Loading })
		w.expect(b.status().Commit == 0, "an empty log is committed up to %d", b.status().Commit)
	})
}

func (n *node) damageSnapshot() {
	n.damaged = true
	for path, content := range n.files(".snap") {
		n.disk.fs.Corrupt(path, int64(len(content)/2))
	}
}

func TestDigestGoesWithItsUncommittedEntry(t *testing.T) {
	story(t, func(w *world, primary, b, _ *node) {
		mark := exactlyonce.Request{Kind: exactlyonce.Mark}
		w.isolate(primary)
		primary.submit(put, 0)
		primary.process.request(mark, nil)
		w.awaitEviction(primary)
		// The same indexes are used again, for another state.
		b.put()
		w.succeed(b.process.request(mark, nil))
		primary.disk.latency = 20 * ms
		clear(w.net.cuts)
		w.await("it has rejoined", primary.serves)
	})
}

func TestDamagedLogFoundWhileFeedingIsSetAside(t *testing.T) {
	story(t, func(w *world, primary, b, _ *node) {
		b.kill()
		w.awaitEviction(b)
		before := primary.files(".seg")
		value := primary.put()
		primary.fill(2)
		primary.damageSince(before)
		b.start()
		w.await("the primary stops", func() bool { return primary.process == nil })
		b.expectValue(value)
		primary.start()
		w.expect(primary.status().Epoch == 0, "it kept the damaged log")
	})
}

func TestRejoinShipsOnlyTheSuffix(t *testing.T) {
	story(t, func(w *world, primary, b, _ *node) {
		primary.fill(manyWrites)
		b.kill()
		primary.fill(3)
		w.form()
		w.expect(b.process.loads == 1 && b.process.dataBytes < 500,
			"for 3 entries it got %d bytes, and loaded its state %d times", b.process.dataBytes, b.process.loads)
	})
}

func TestFailedSyncIsNeitherAcknowledgedNorRefused(t *testing.T) {
	storyFromNothing(t, shape{voters: 1}, func(w *world) {
		w.form()
		n := w.nodes[0]
		n.put()
		n.disk.fs.FailAt(2, syscall.EIO) // the write, and then its sync
		w.expectError(n.submit(put, 0), clerk.ErrUncertain)
		w.await("the node stops", func() bool { return n.process == nil })
	})
}
