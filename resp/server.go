// Package resp is the Redis front end of a Copse node.
//
// Three layers keep their jobs apart. A driver (internal/netio) moves bytes. A
// conn turns bytes into commands and replies into bytes, and never blocks. A
// cluster.Stream orders each connection's commands and hands back its replies.
//
// All of it runs under the node's one lock. Whatever has news for a connection
// calls touch; the touched connections are settled, and their output written,
// just before the lock is released.
//
// To add a command that the front end answers, write a handler and give it a
// row in a group that newRouter lists.
package resp

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	mathrand "math/rand/v2"
	"net"
	"sync"
	"time"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/resp/internal/netio"
	"github.com/copsedb/copse/resp/internal/settings"
)

const (
	// redisVersion is the release whose commands and replies clients may expect.
	redisVersion = "7.2.0"

	sweepInterval = time.Second
	// maxDrain is how long Shutdown waits for clients to take their replies.
	maxDrain = 5 * time.Second
)

// Config says how to run a server.
type Config struct {
	// Cluster configures the node. Start sets NewMachine and the hooks.
	Cluster cluster.Config

	// Directives are applied in order, and then Settings, which are redis.conf
	// names with one argument each. The port "any" takes a free one.
	Directives []Directive
	Settings   [][2]string

	// Password stands in for requirepass, and is neither shown nor rewritten by CONFIG.
	Password string

	// File is the one that CONFIG REWRITE changes. Start does not read it.
	File string

	// ImportDir is the directory that Redis would start in, before any dir setting
	// moves it. A first start looks there for Redis's files if Cluster.Dir has none.
	ImportDir string

	// Logger defaults to slog.Default.
	Logger *slog.Logger
	// LogLevel, if set, follows the loglevel setting.
	LogLevel *slog.LevelVar
}

// Server is a node and the Redis connections to it.
type Server struct {
	log       *slog.Logger
	runID     string
	holderID  uint64 // stands for this server in the holder of a lease
	started   time.Time
	router    *router
	table     settings.Table
	node      *cluster.Node
	driver    netio.Driver
	tlsDriver netio.Driver
	listeners []net.Listener
	endpoint  endpoint
	syncs     syncTimes
	configuration

	done     chan error
	doneOnce sync.Once
	running  context.Context // ends when the connections are closed
	stop     context.CancelFunc
	tasks    sync.WaitGroup
	shutdown sync.Once
	closeErr error

	// The rest is guarded by the node's lock.
	settings     settings.Values
	access       access
	offer        *offer
	discovery    discovery
	conns        map[int64]*conn
	lastID       int64
	touched      []*conn
	gathering    gathering
	heldLines    heldLines
	scratch      []byte // the reply or operation being built
	upcoming     upcoming
	frame        []byte // a message, or an operation with its origin
	keys         []command.Key
	hub          hub
	waiters      waiters
	tracker      tracker
	loaded       bool // the node has had a store
	format       int  // the newest data format that the cluster is known to have
	counters     counters
	slowLog      slowLog
	spikes       spikes
	monitors     []*conn
	pause        pause
	saves        saves
	statsAtReset kv.Stats      // the store's counters at CONFIG RESETSTAT
	drained      chan struct{} // set by Shutdown, and closed when conns is empty
}

// Start listens, opens the node and serves in the background until Shutdown.
func Start(config Config) (*Server, error) { return start(config, netio.NewNative) }

func start(config Config, newDriver func(sync.Locker) (netio.Driver, error)) (*Server, error) {
	s := &Server{
		log: config.Logger, runID: newRunID(), holderID: mathrand.Uint64(), started: time.Now(),
		router: newRouter(), table: settings.NewTable(),
		done: make(chan error, 1), conns: make(map[int64]*conn), spikes: spikes{},
	}
	if s.log == nil {
		s.log = slog.Default()
	}
	err := s.configure(&config)
	if err == nil {
		err = s.settleDir(config.Cluster.Dir)
	}
	if err != nil {
		return nil, err
	}
	if err := s.open(config, newDriver); err != nil {
		return nil, errors.Join(err, s.closeListeners(), s.endpoint.close())
	}
	s.running, s.stop = context.WithCancel(context.Background())
	s.tlsDriver = netio.NewPortable(s.node)
	s.startOffer()
	s.tasks.Go(s.survey)
	s.tasks.Go(s.watch)
	s.serveMetrics()
	for _, listener := range s.listeners {
		s.tasks.Go(func() { s.accept(listener, s.driver) })
	}
	s.log.Info("ready", "addr", s.listeners[0].Addr().String())
	return s, nil
}

// open takes the ports before the files, so that one in use changes nothing on disk.
func (s *Server) open(config Config, newDriver func(sync.Locker) (netio.Driver, error)) (err error) {
	if err := s.listen(); err != nil {
		return err
	}
	if err := s.endpoint.listen(s.settings.Text("metrics-addr")); err != nil {
		return err
	}
	if err := s.openFiles(config); err != nil {
		return err
	}
	if s.node, err = cluster.Open(s.nodeConfig(config.Cluster)); err != nil {
		return fmt.Errorf("opening the node: %w", err)
	}
	if s.driver, err = newDriver(s.node); err != nil {
		return errors.Join(err, s.node.Close())
	}
	return nil
}

func (s *Server) nodeConfig(config cluster.Config) cluster.Config {
	config.NewMachine = s.newStore
	config.Announce = s.announcement()
	if config.TLS == nil {
		config.TLS = s.peerTLS()
	}
	config.OnEffect = s.onEffect
	config.OnReload = func() {
		s.statsAtReset = kv.Stats{}
		s.missedEffects()
	}
	config.OnSync = s.syncs.add
	config.OnUnlock = s.settleTouched
	if config.Logger == nil {
		config.Logger = s.log
	}
	return config
}

// onEffect acts on a committed effect. The replies to its entry, and to all
// earlier ones, have been delivered.
func (s *Server) onEffect(message []byte) {
	var e kv.Effect
	if !e.Decode(message) {
		s.log.Error("dropping a malformed effect", "bytes", len(message))
		return
	}
	s.tellClients(&e)
}

func newRunID() string {
	var id [20]byte
	_, _ = rand.Read(id[:]) // never fails
	return fmt.Sprintf("%x", id)
}

// Addrs returns the addresses that the server listens on: those of port and then
// of tls-port, in the order of bind, and last the Unix socket.
func (s *Server) Addrs() []net.Addr {
	var addrs []net.Addr
	for _, listener := range s.listeners {
		addrs = append(addrs, listener.Addr())
	}
	return addrs
}

// Done delivers one value when the server should stop: nil after the SHUTDOWN
// command, or the node's fatal error. The caller then calls Shutdown.
func (s *Server) Done() <-chan error { return s.done }

func (s *Server) finish(err error) { s.doneOnce.Do(func() { s.done <- err }) }

// now is a monotonic clock for the ages of connections.
func (s *Server) now() time.Duration { return time.Since(s.started) }

func (s *Server) locked(f func()) {
	s.node.Lock()
	defer s.node.Unlock()
	f()
}

// settleTouched runs each time the node is about to be unlocked.
func (s *Server) settleTouched() {
	s.endGathering()
	s.releaseLines()
	for s.serveLanes() || len(s.touched) > 0 {
		for i := 0; i < len(s.touched); i++ { // settling one may touch others
			c := s.touched[i]
			s.touched[i] = nil
			c.settle()
		}
		s.touched = s.touched[:0]
	}
	clear(s.waiters.woken)
	s.waiters.woken = s.waiters.woken[:0]
}

func (s *Server) watch() {
	ticker := time.NewTicker(sweepInterval)
	defer ticker.Stop()
	failed := s.node.Failed()
	for {
		select {
		case <-ticker.C:
			s.locked(func() { s.sweep(s.now()) })
		case err := <-failed:
			failed = nil
			s.endpoint.failure.Store(&err)
			s.finish(err)
		case <-s.running.Done():
			return
		}
	}
}

func (s *Server) sweep(now time.Duration) {
	s.rulesCurrent() // a snapshot changes the users without an effect
	s.checkTracking()
	s.counters.sampleRates(now)
	s.currentSpikes()
	for _, c := range s.conns {
		c.sweep(now)
	}
}

// Shutdown stops taking commands, answers those already received, hands the
// node's duties to its peers and closes everything. If ctx ends first it skips
// to the closing, which loses no acknowledged write. It may be called again.
func (s *Server) Shutdown(ctx context.Context) error {
	s.shutdown.Do(func() {
		s.endpoint.stopping.Store(true)
		err := s.closeListeners()
		s.drain(ctx)
		s.stop()
		s.tasks.Wait()
		if leaveErr := s.node.Leave(ctx); leaveErr != nil {
			s.log.Warn("stopping without a handover", "err", leaveErr)
		}
		s.closeErr = errors.Join(err, s.endpoint.close(), s.driver.Close(), s.tlsDriver.Close(), s.node.Close())
	})
	return s.closeErr
}

func (s *Server) drain(ctx context.Context) {
	drained := make(chan struct{})
	s.locked(func() {
		s.drained = drained
		if len(s.conns) == 0 {
			close(drained)
		}
		for _, c := range s.conns {
			c.endInput()
		}
	})
	patience := maxDrain
	if deadline, ok := ctx.Deadline(); ok {
		patience = min(patience, time.Until(deadline)/2) // the rest is for the handover
	}
	select {
	case <-drained:
	case <-ctx.Done():
	case <-time.After(patience):
	}
	s.locked(func() {
		for _, c := range s.conns {
			c.close()
		}
		s.endPause()
	})
}

func (s *Server) forget(c *conn) {
	delete(s.conns, c.id)
	if s.drained != nil && len(s.conns) == 0 {
		close(s.drained)
	}
}
