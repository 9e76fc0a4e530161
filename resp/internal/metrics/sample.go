package metrics

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/resp/internal/latency"
)

// maxSampleWait is how long a scrape waits for a command to end.
const maxSampleWait = time.Second

// Sample is a copy of the figures that the node's lock guards.
type Sample struct {
	Taken time.Time
	Local cluster.LocalStatus
	Data  kv.Stats

	MaxMemory int64

	Commands []Command
	Errors   map[string]int64 // by code
	Syncs    latency.Histogram

	Clients, BlockedClients, CacheLeases, SlowCommands  int64
	Connections, RejectedConnections, BytesIn, BytesOut int64
}

// Command is the figures of one command.
type Command struct {
	Name                    string
	Calls, Rejected, Failed int64
	Times                   latency.Histogram
}

// sampler takes samples on one goroutine, so that scrapes which give up on a
// slow command leave nothing waiting behind it.
type sampler struct {
	requests chan chan struct{} // each is closed when latest is newer than it
	latest   atomic.Pointer[Sample]
}

func newSampler() *sampler { return &sampler{requests: make(chan chan struct{})} }

func (s *sampler) run(ctx context.Context, take func() *Sample) {
	for {
		select {
		case done := <-s.requests:
			s.latest.Store(take())
			close(done)
		case <-ctx.Done():
			return
		}
	}
}

// get returns a new sample if it can be had in time, or else the last, or nil.
func (s *sampler) get() *Sample {
	done, timeout := make(chan struct{}), time.After(maxSampleWait)
	select {
	case s.requests <- done:
		select {
		case <-done:
		case <-timeout:
		}
	case <-timeout:
	}
	return s.latest.Load()
}
