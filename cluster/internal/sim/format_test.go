package sim

import (
	"errors"
	"testing"
	"time"

	"github.com/copsedb/copse/cluster/internal/reconfig"
	"github.com/copsedb/copse/cluster/internal/replica"
	"github.com/copsedb/copse/internal/version"
)

// oldStory plays a scenario on a healthy cluster whose nodes take only the oldest format.
func oldStory(t *testing.T, s shape, script func(w *world)) {
	t.Helper()
	storyFromNothing(t, s, func(w *world) {
		for _, n := range w.nodes {
			n.maxFormat = version.OldestFormat
		}
		w.form()
		script(w)
	})
}

func (n *node) restartWith(maxFormat int) {
	n.kill()
	n.maxFormat = maxFormat
	n.start()
}

// expectFormat lets the cluster do whatever it is going to, and then looks at the
// config and at each member's log.
func (w *world) expectFormat(want int) {
	w.pass(2 * time.Second)
	w.expect(w.config.DataFormat() == want, "the config has format %d, want %d", w.config.DataFormat(), want)
	for _, m := range w.config.Members {
		got := w.node(m.Name).process.data.Replica.Machine().Format()
		w.expect(got == want, "%s has format %d, want %d", m.Name, got, want)
	}
}

func TestFormatRisesWithTheLastNode(t *testing.T) {
	for _, voters := range []int{1, 3} {
		oldStory(t, shape{voters: voters}, func(w *world) {
			value := w.primary().put()
			for _, n := range w.nodes {
				w.expectFormat(version.OldestFormat)
				n.restartWith(version.Format)
				w.await("it is a member again", w.healthy)
			}
			w.expectFormat(version.Format)
			w.primary().expectValue(value)
		})
	}
}

func TestAbsentNodeHoldsTheFormatBack(t *testing.T) {
	oldStory(t, shape{voters: 3}, func(w *world) {
		for _, n := range w.nodes[:2] {
			n.restartWith(version.Format)
			w.await("it is a member again", w.healthy)
		}
		w.nodes[2].kill()
		w.expectFormat(version.OldestFormat)
	})
}

func TestRemovingTheLastOldReplicaRaisesTheFormat(t *testing.T) {
	oldStory(t, shape{voters: 3, joiners: 1}, func(w *world) {
		added := w.nodes[3]
		w.succeed(w.primary().ask(reconfig.Add, added))
		for _, n := range w.nodes[:3] {
			n.restartWith(version.Format)
			w.await("it is a member again", w.healthy)
		}
		w.expectFormat(version.OldestFormat)
		w.succeed(w.nodes[0].ask(reconfig.Remove, added))
		w.expectFormat(version.Format)
	})
}

func TestOldNodeIsKeptOutAfterTheRise(t *testing.T) {
	story(t, func(w *world, primary, b, _ *node) {
		primary.fill(manyWrites)
		b.restartWith(version.OldestFormat)
		w.expect(errors.Is(b.failure, replica.ErrAboveMaxFormat), "on its own disk it started with %v", b.failure)

		b.wipe(dataDir)
		b.restartWith(version.OldestFormat)
		w.awaitEviction(b)
		w.expectFormat(version.Format)
		w.expect(!b.member() && b.process.dataBytes == 0, "on an empty disk it got %d bytes", b.process.dataBytes)
		b.restartWith(version.Format)
	})
}

// The coordinator judges by reports, and the last node may be back at an older build
// by the time that it acts on one.
func TestNodeThatGoesBackDuringTheRiseGetsNothingNew(t *testing.T) {
	for delay := time.Duration(0); delay < 80*ms; delay += 2 * ms {
		oldStory(t, shape{voters: 3}, func(w *world) {
			for _, n := range w.nodes {
				w.await("all are members", w.healthy)
				n.restartWith(version.Format)
			}
			last := w.nodes[2]
			w.pass(delay)
			last.restartWith(version.OldestFormat)
			w.pass(2 * time.Second)
			w.nodes[0].put()
			w.expect(last.member() == (w.config.DataFormat() == version.OldestFormat), "the config is %s", w.config.Encode())
			last.restartWith(version.Format)
		})
	}
}
