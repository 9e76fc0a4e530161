// Package metrics serves a node's /metrics, /healthz and /readyz over HTTP.
package metrics

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/copsedb/copse/cluster"
)

const (
	maxConnections = 128
	maxScrapes     = 4 // at once
	maxHeaderBytes = 8 << 10

	readTimeout  = 5 * time.Second
	writeTimeout = 10 * time.Second
	idleTimeout  = 2 * time.Minute
)

// Node is what is reported on. Only Sample may wait for a command to end.
type Node struct {
	Name, Version string

	Sample func() *Sample
	Status func() cluster.Status
	// Failure returns the error that has stopped the node, if any has.
	Failure  func() error
	Stopping func() bool
}

// Server answers on one listener until Close.
type Server struct {
	node        Node
	http        http.Server
	connections atomic.Int64
	stop        context.CancelFunc
	running     sync.WaitGroup
}

// Serve takes over the listener, and serves in the background.
func Serve(listener net.Listener, node Node, log *slog.Logger) *Server {
	ctx, stop := context.WithCancel(context.Background())
	s, samples := &Server{node: node, stop: stop}, newSampler()
	warnings := slog.NewLogLogger(log.Handler(), slog.LevelWarn)

	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{node, samples},
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorLog: warnings, MaxRequestsInFlight: maxScrapes}))
	mux.Handle("GET /healthz", probe(node.Failure))
	mux.Handle("GET /readyz", probe(s.unready))
	s.http = http.Server{
		Handler: mux, ErrorLog: warnings, ConnState: s.limitConnections, MaxHeaderBytes: maxHeaderBytes,
		ReadTimeout: readTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout,
	}

	s.running.Go(func() { samples.run(ctx, node.Sample) })
	s.running.Go(func() {
		if err := s.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("no longer serving metrics", "err", err)
		}
	})
	return s
}

// Close drops the connections, and waits until Node.Sample is no longer in use.
func (s *Server) Close() error {
	err := s.http.Close()
	s.stop()
	s.running.Wait()
	return err
}

func (s *Server) limitConnections(nc net.Conn, state http.ConnState) {
	switch {
	case state == http.StateNew && s.connections.Add(1) > maxConnections:
		_ = nc.Close()
	case state == http.StateClosed:
		s.connections.Add(-1)
	}
}

func probe(problem func() error) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if err := problem(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		_, _ = fmt.Fprintln(w, "ok") // the client may have gone
	}
}

// unready says why clients should not be sent to the node.
func (s *Server) unready() error {
	if err := s.node.Failure(); err != nil {
		return err
	}
	if s.node.Stopping() {
		return errors.New("the node is shutting down")
	}
	if role := s.node.own(s.node.Status()).Role; role != cluster.RolePrimary && role != cluster.RoleBackup {
		return fmt.Errorf("the node holds no lease: its role is %s", role)
	}
	return nil
}

// own finds the node among all. One that has yet to be added is not there.
func (n *Node) own(status cluster.Status) cluster.NodeStatus {
	for _, node := range status.Nodes {
		if node.Name == n.Name {
			return node
		}
	}
	return cluster.NodeStatus{Role: cluster.RoleJoining}
}
