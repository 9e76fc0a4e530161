package resp

import (
	"sync"
	"time"

	"github.com/copsedb/copse/resp/internal/latency"
)

// syncTimes is how long the syncs of the log have taken. The disk's goroutine
// adds to it, without the node's lock.
type syncTimes struct {
	mu      sync.Mutex
	all     latency.Histogram
	slowest time.Duration // since takeSlowest
}

func (t *syncTimes) add(took time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.all.Add(took)
	t.slowest = max(t.slowest, took)
}

func (t *syncTimes) histogram() latency.Histogram {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.all
}

func (t *syncTimes) takeSlowest() (slowest time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	slowest, t.slowest = t.slowest, 0
	return slowest
}

// currentSpikes returns the spikes, with that of the latest syncs among them.
func (s *Server) currentSpikes() spikes {
	if slowest, limit := s.syncs.takeSlowest(), s.settings.SpikeThreshold; limit > 0 && slowest >= limit {
		s.spikes.add(eventSync, slowest)
	}
	return s.spikes
}
