package resp

import (
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/copsedb/copse/internal/version"
	"github.com/copsedb/copse/resp/internal/metrics"
)

// endpoint is the HTTP side of a server, which metrics-addr turns on.
type endpoint struct {
	listener net.Listener // until server takes it over
	server   *metrics.Server

	failure  atomic.Pointer[error]
	stopping atomic.Bool
}

func (e *endpoint) listen(addr string) (err error) {
	if addr == "" {
		return nil
	}
	if e.listener, err = net.Listen("tcp", addr); err != nil {
		return fmt.Errorf("listening on metrics-addr: %w", err)
	}
	return nil
}

func (e *endpoint) failed() error {
	if err := e.failure.Load(); err != nil {
		return *err
	}
	return nil
}

func (e *endpoint) close() error {
	switch {
	case e.server != nil:
		return e.server.Close()
	case e.listener != nil:
		return e.listener.Close()
	}
	return nil
}

func (s *Server) serveMetrics() {
	e := &s.endpoint
	if e.listener == nil {
		return
	}
	e.server = metrics.Serve(e.listener, metrics.Node{
		Name: s.name, Version: version.Release, Sample: s.sample, Status: s.node.Status, Failure: e.failed, Stopping: e.stopping.Load,
	}, s.log)
	s.log.Info("serving metrics", "addr", e.listener.Addr().String())
}

// sample takes the lock, and does no more than copy.
func (s *Server) sample() *metrics.Sample {
	s.node.Lock()
	defer s.node.Unlock()
	n := &s.counters
	sample := &metrics.Sample{
		Taken: time.Now(), Local: s.node.Local(), Data: s.dataStats(), Syncs: s.syncs.histogram(),
		Errors: make(map[string]int64, len(n.byError)), SlowCommands: s.slowLog.nextID,
		Connections: n.connections, RejectedConnections: n.rejected, BytesIn: n.bytesIn, BytesOut: n.bytesOut,
	}
	for name, stats := range s.usedCommands {
		c := metrics.Command{Name: name, Calls: stats.calls, Rejected: stats.rejected, Failed: stats.failed}
		if stats.histogram != nil {
			c.Times = *stats.histogram
		}
		sample.Commands = append(sample.Commands, c)
	}
	for code, count := range n.byError {
		sample.Errors[code] = *count
	}
	for _, c := range s.conns {
		if !c.lingering {
			sample.Clients++
		}
		if c.isBlocked() {
			sample.BlockedClients++
		}
	}
	if store := s.store(); store != nil {
		sample.CacheLeases, sample.MaxMemory = int64(store.Leases()), s.shared().Int("maxmemory", 0)
	}
	return sample
}
