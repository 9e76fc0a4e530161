// Package cluster replicates a state machine: it is the vRSM of the Grove paper.
//
// A write is acknowledged once every current replica has synced it, and is
// applied exactly once whichever node it was given to. A read is answered by the
// node that it was given to, under a lease. Both are linearizable. Failed nodes
// are dropped and taken back without an operator.
//
// Node.Read and Node.Write are the simple way in. A server with many clients
// gives each a Stream, which keeps many operations in flight without a
// goroutine for any of them.
package cluster

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/copsedb/copse/cluster/internal/clerk"
	"github.com/copsedb/copse/cluster/internal/configservice"
	"github.com/copsedb/copse/cluster/internal/control"
	"github.com/copsedb/copse/cluster/internal/data"
	"github.com/copsedb/copse/cluster/internal/etcdclient"
	"github.com/copsedb/copse/cluster/internal/paxos"
	"github.com/copsedb/copse/cluster/internal/replica"
	"github.com/copsedb/copse/cluster/internal/rpc"
	"github.com/copsedb/copse/cluster/internal/timing"
	"github.com/copsedb/copse/internal/clock"
	"github.com/copsedb/copse/internal/datadir"
	"github.com/copsedb/copse/internal/exactlyonce"
	"github.com/copsedb/copse/internal/wal"
)

// What a node keeps in its directory, beside the lock.
const (
	logDir    = datadir.Log
	voterFile = datadir.Voter
)

// Node is one running node of a cluster.
type Node struct {
	config    Config
	clock     *clock.Clock
	dirLock   io.Closer
	transport *rpc.Transport     // nil on a lone node
	etcd      *etcdclient.Client // nil with the built-in register

	mu        sync.Mutex
	data      *data.Plane
	dataHost  *planeHost
	submitted bool // a stream was used since the last flush
	views     mailbox[replica.View]
	epochs    uint64 // how often the epoch has changed

	control  controlPlane
	statuses mailbox[replica.Status]

	halted   chan struct{}
	haltOnce sync.Once
	failure  error // set before halted is closed
	failed   chan error
	running  sync.WaitGroup
	close    func() error
}

// controlPlane is the control plane under its own lock.
type controlPlane struct {
	*control.Plane
	mu   sync.Mutex
	node *Node

	surveyed atomic.Pointer[control.Survey] // for Status, which takes no lock
}

func (c *controlPlane) Lock() { c.mu.Lock() }

func (c *controlPlane) Unlock() {
	c.Flush()
	c.publishSurvey()
	c.mu.Unlock()
	c.node.flushTransport()
}

func (c *controlPlane) publishSurvey() {
	survey := c.Survey()
	c.surveyed.Store(&survey)
}

// passView gives the data plane a view. The survey goes first, so that Status is
// never behind what the data plane does.
func (c *controlPlane) passView(view replica.View) {
	c.publishSurvey()
	c.node.views.put(view)
}

// Open starts a node. It returns once the files are open; operations are held
// while the state loads and the cluster forms.
func Open(config Config) (*Node, error) {
	return open(config, timeSyncs(wal.OS(), config.OnSync), replica.DefaultLimits())
}

func open(config Config, fs wal.FS, limits replica.Limits) (*Node, error) {
	config.setDefaults()
	if err := config.check(); err != nil {
		return nil, err
	}
	n := &Node{
		config: config, clock: clock.New(),
		views: make(mailbox[replica.View], 1), statuses: make(mailbox[replica.Status], 1),
		halted: make(chan struct{}), failed: make(chan error, 1),
	}
	n.control.node = n
	n.close = sync.OnceValue(n.shutDown)
	dataHost, controlHost := newPlaneHost(n, rpc.Data), newPlaneHost(n, rpc.Control)
	n.dataHost = dataHost

	// Peers can call as soon as the port is open, and must find the planes whole.
	n.mu.Lock()
	n.control.mu.Lock()
	err := n.openPlanes(fs, limits, dataHost, controlHost)
	if err == nil {
		n.control.publishSurvey()
		n.data.Start()
	}
	n.control.mu.Unlock()
	n.mu.Unlock()
	if err != nil {
		return nil, errors.Join(err, n.closeFiles())
	}
	dataHost.start(n)
	controlHost.start(&n.control)
	n.running.Go(n.runData)
	n.running.Go(n.runControl)
	return n, nil
}

func (n *Node) openPlanes(fs wal.FS, limits replica.Limits, dataHost, controlHost *planeHost) (err error) {
	c := &n.config
	if n.dirLock, err = wal.Lock(fs, c.Dir); err != nil {
		return err
	}
	format, err := checkFormat(fs, c.Dir, c.MaxFormat)
	if err != nil {
		return err
	}
	alone := len(c.Peers) == 0
	if alone {
		limits.Keep = 0
	}
	n.data, err = data.Open(dataHost, replica.Options{
		Name: c.Node, FS: fs, Dir: filepath.Join(c.Dir, logDir), Refill: len(c.Peers) > 1 || c.Join, Limits: limits,
		NewMachine: func() *exactlyonce.Machine {
			return exactlyonce.Wrap(c.NewMachine(), exactlyonce.DefaultLimits(), dataHost.Random)
		},
		MaxFormat: c.MaxFormat, OnFormat: n.requireFormat,
		Report: n.statuses.put, OnEffect: c.OnEffect, OnReload: c.OnReload, Logger: c.Logger,
	}, clerk.Options{Name: c.Node, Limits: clerk.DefaultLimits(), Hold: c.Hold, Alone: alone})
	if err != nil {
		return fmt.Errorf("opening the log: %w", err)
	}
	options := control.Options{
		Name: c.Node, Voters: c.voters(), MinReplicas: c.MinReplicas, Announce: c.Announce,
		Store:   paxos.Store{FS: fs, Path: filepath.Join(c.Dir, voterFile)},
		Cluster: n.data.Replica.Cluster(), Status: n.data.Replica.Status(),
		Format: format, MaxFormat: c.MaxFormat, OnFormat: n.requireFormat,
		SetView: n.control.passView, OnPeers: n.setPeers, Logger: c.Logger,
	}
	if c.Etcd != nil {
		client := c.Etcd.client()
		if n.etcd, err = etcdclient.New(client); err != nil {
			return err
		}
		options.Etcd, options.EtcdKey = n.etcd, client.Key
	}
	if n.control.Plane, err = control.Open(controlHost, options); err != nil || alone {
		return err
	}
	n.transport, err = rpc.Listen(rpc.Config{
		Node: c.Node, Listen: c.Listen, Secret: c.Secret, TLS: c.TLS, Cluster: n.control.Cluster, Logger: c.Logger,
		Oldest: n.control.Format, Newest: c.MaxFormat, Receive: n.receive, Lost: n.lost,
	})
	if err != nil {
		return fmt.Errorf("listening for peers: %w", err)
	}
	n.setPeers(n.control.Cluster, nil)
	return nil
}

func (n *Node) setPeers(cluster string, replicas []configservice.Replica) {
	if n.transport == nil {
		return
	}
	addrs := map[string]string{}
	for _, r := range replicas {
		addrs[r.Name] = r.Addr
	}
	for _, p := range n.config.Peers {
		addrs[p.Name] = p.Addr
	}
	delete(addrs, n.config.Node)
	n.transport.SetCluster(cluster)
	n.transport.SetPeers(addrs)
}

func (n *Node) receive(from rpc.Sender, messages [][]byte) {
	if from.Lane == rpc.Control {
		n.control.Lock()
		for _, m := range messages {
			n.control.Receive(from.Name, from.Newest, m)
		}
		n.control.Unlock()
		return
	}
	n.Lock()
	for _, m := range messages {
		n.data.Replica.Receive(from.Name, m)
	}
	n.Unlock()
}

func (n *Node) lost(peer string) {
	n.control.Lock()
	n.control.Lost(peer)
	n.control.Unlock()
}

func (n *Node) flushTransport() {
	if n.transport != nil {
		n.transport.Flush()
	}
}

// Lock takes the one lock that guards the machine, the replica and all streams.
func (n *Node) Lock() { n.mu.Lock() }

// Unlock starts the disk write and the messages for all that was submitted, runs
// Config.OnUnlock, and releases the lock. Operations submitted under one Lock
// share a sync.
func (n *Node) Unlock() {
	for n.submitted = true; n.submitted; {
		n.data.Flush()
		n.flushTransport()
		n.submitted = false
		n.config.OnUnlock()
	}
	n.mu.Unlock()
}

func (n *Node) runData() {
	ticker := time.NewTicker(timing.Tick)
	defer ticker.Stop()
	for {
		select {
		case view := <-n.views:
			n.Lock()
			n.setView(view)
			n.Unlock()
		case <-ticker.C:
			n.Lock()
			n.data.Tick()
			n.Unlock()
		case <-n.halted:
			n.Lock()
			n.data.Stop()
			n.Unlock()
			if n.failure != nil {
				n.failed <- n.failure
			}
			return
		}
	}
}

func (n *Node) runControl() {
	ticker := time.NewTicker(timing.Tick)
	defer ticker.Stop()
	for {
		select {
		case status := <-n.statuses:
			n.control.Lock()
			n.control.SetStatus(status)
			n.control.Unlock()
		case <-ticker.C:
			n.control.Lock()
			n.control.Tick()
			n.control.Unlock()
		case <-n.halted:
			// Closing the connections tells the peers at once. Close reports any error.
			_ = n.closeTransport()
			return
		}
	}
}

func (n *Node) halt(failure error) {
	n.haltOnce.Do(func() {
		n.failure = failure
		close(n.halted)
	})
}

// Failed yields the error that has stopped the node, such as a failed disk
// write. The node then refuses everything, and should be closed.
func (n *Node) Failed() <-chan error { return n.failed }

// Close stops the node at once. Operations in flight fail; see Leave.
func (n *Node) Close() error { return n.close() }

func (n *Node) shutDown() error {
	n.halt(nil)
	if n.etcd != nil {
		n.etcd.Interrupt()
		defer n.etcd.Close()
	}
	n.running.Wait()
	return errors.Join(n.closeTransport(), n.closeFiles())
}

func (n *Node) closeTransport() error {
	if n.transport == nil {
		return nil
	}
	return n.transport.Close()
}

func (n *Node) closeFiles() error {
	var errs []error
	if n.data != nil {
		errs = append(errs, n.data.Replica.Close())
	}
	if n.dirLock != nil {
		errs = append(errs, n.dirLock.Close())
	}
	return errors.Join(errs...)
}
