package sim

import (
	"testing"

	"github.com/copsedb/copse/cluster/internal/clerk"
)

// The second read has its answer from the start, and only waits for its turn.
func TestNothingIsAnsweredBehindARefusal(t *testing.T) {
	story(t, func(w *world, primary, _, _ *node) {
		primary.put()
		primary.fill(1)
		w.isolate(primary)
		primary.submit(put, 0)
		s := primary.process.newStream()
		unsettled, settled, said := s.send(get, 0), s.send(get, 1), s.say("said")
		w.expectError(unsettled, clerk.ErrUnavailable)
		w.expectError(settled, clerk.ErrUnavailable)
		w.succeed(said)
	})
}
