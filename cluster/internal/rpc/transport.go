// Package rpc carries one-way messages between named nodes over TCP.
//
// The protocols above it tolerate loss, so sending never blocks: a message
// that cannot be queued is dropped, and so is whatever a broken connection
// still held. Messages on one lane to one peer arrive at most once, and in
// order for as long as the connection lasts.
//
// A node dials each peer once per lane and sends only on the connections that
// it dialled. A connection starts with a handshake in which both sides agree
// on a protocol version and prove the cluster secret, and goes on with frames:
//
//	length u32 | CRC32C of length and message u32 | message
//
// Integers are little-endian. Frames are neither encrypted nor signed, unless
// Config.TLS puts the whole connection inside TLS.
package rpc

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/copsedb/copse/internal/version"
)

// Lane selects one of the connections to a peer, so that bulk traffic cannot
// delay a heartbeat.
type Lane uint8

const (
	// Control carries small, urgent messages of up to 1 MiB.
	Control Lane = iota
	// Data carries log entries and snapshots, in messages of up to 1.1 GiB.
	Data

	laneCount = 2
)

func (l Lane) String() string {
	if l == Control {
		return "control"
	}
	return "data"
}

func (l Lane) maxMessage() int {
	if l == Control {
		return 1 << 20
	}
	return 1<<30 + 1<<30/10
}

// queueLimit is the backlog at which a lane stops taking messages.
func (l Lane) queueLimit() int {
	if l == Control {
		return 4 << 20
	}
	return 64 << 20
}

// Sender says where messages came from.
type Sender struct {
	Name string
	Lane Lane
	// Newest is the newest protocol version that the sending process speaks.
	Newest int
}

// Config describes one node's end of the network.
type Config struct {
	Node, Listen string
	Secret       []byte
	Logger       *slog.Logger
	// TLS, if set, is used both to dial and to accept.
	TLS *tls.Config
	// Cluster is the cluster id, or "" until it is known.
	Cluster string
	// Oldest and Newest are the protocol versions that the node speaks. They default
	// to those of this build.
	Oldest, Newest int
	// Receive runs on a connection's reader goroutine with all the whole
	// frames that one read brought. They are valid only during the call. It
	// may block, which holds up that peer's lane alone. Calls for one peer and
	// lane never overlap.
	Receive func(from Sender, messages [][]byte)
	// Lost reports that the peer's inbound control connection ended and no
	// newer one has replaced it. It may be nil.
	Lost func(peer string)
}

// Transport is a node's listener and its connections. Its methods are safe
// from any goroutine, and all but Close are safe inside the callbacks.
type Transport struct {
	cfg      Config
	listener net.Listener
	warnings *warnings
	ctx      context.Context // ends at Close, and every connection with it
	cancel   context.CancelFunc
	running  sync.WaitGroup

	peers     atomic.Pointer[map[string]*peer] // replaced under mu, never changed
	unflushed atomic.Bool

	mu         sync.Mutex // taken before any link's
	cluster    string
	speaks     versions
	handshakes []net.Conn // accepted and not yet authenticated, oldest first
	inbound    map[route]*inbound
}

// peer is the sending side towards one node.
type peer struct {
	name, addr string
	links      [laneCount]*link
	cancel     context.CancelFunc
	// refused is the newest version that it spoke, if the latest dial found that too old.
	refused atomic.Int32
}

// Listen binds the peer address and starts accepting connections.
func Listen(cfg Config) (*Transport, error) {
	if cfg.Node == "" || len(cfg.Node) > maxName || len(cfg.Cluster) > maxName {
		return nil, fmt.Errorf("a node needs a name, and name and cluster id may have at most %d bytes", maxName)
	}
	if err := CheckAddress(cfg.Listen, cfg.Secret); err != nil {
		return nil, err
	}
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	cfg.Secret = slices.Clone(cfg.Secret)
	listener, err := net.Listen("tcp", cfg.Listen)
	if err != nil {
		return nil, fmt.Errorf("listening for peers: %w", err)
	}
	t := &Transport{
		cfg:      cfg,
		listener: listener,
		warnings: newWarnings(cfg.Logger),
		cluster:  cfg.Cluster,
		speaks:   versions{uint16(cmp.Or(cfg.Oldest, version.OldestFormat)), uint16(cmp.Or(cfg.Newest, version.Format))},
		inbound:  map[route]*inbound{},
	}
	t.ctx, t.cancel = context.WithCancel(context.Background())
	t.peers.Store(&map[string]*peer{})
	t.running.Go(t.accept)
	return t, nil
}

// Addr is the address that the transport listens on.
func (t *Transport) Addr() net.Addr { return t.listener.Addr() }

// SetPeers replaces the set of nodes that Send can reach, given as name to
// address. The node's own name is ignored. Receiving does not depend on it.
func (t *Transport) SetPeers(addrs map[string]string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return
	}
	peers := make(map[string]*peer, len(addrs))
	for name, p := range *t.peers.Load() {
		if addr, ok := addrs[name]; ok && addr == p.addr {
			peers[name] = p
		} else {
			p.cancel()
		}
	}
	for name, addr := range addrs {
		if peers[name] == nil && name != t.cfg.Node {
			peers[name] = t.startPeer(name, addr)
		}
	}
	t.peers.Store(&peers)
}

func (t *Transport) startPeer(name, addr string) *peer {
	ctx, cancel := context.WithCancel(t.ctx)
	p := &peer{name: name, addr: addr, cancel: cancel}
	p.links = [laneCount]*link{newLink(Control), newLink(Data)}
	for _, l := range p.links {
		t.running.Go(func() { t.keepConnected(ctx, p, l) })
	}
	return p
}

// SetCluster sets the cluster id, of at most 255 bytes, and closes the
// connections whose peer gave a different one.
func (t *Transport) SetCluster(id string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if id == t.cluster {
		return
	}
	t.cluster = id
	for _, in := range t.inbound {
		in.announce(id)
	}
	for _, p := range *t.peers.Load() {
		for _, l := range p.links {
			l.checkCluster(id)
		}
	}
}

// Require gives up the protocol versions before oldest, for good. When it returns,
// no connection is left to a peer that speaks only those.
func (t *Transport) Require(oldest int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if oldest <= int(t.speaks.oldest) {
		return
	}
	t.speaks.oldest = uint16(oldest)
	for _, in := range t.inbound {
		if in.newest < oldest {
			abort(in.conn)
		}
	}
	for _, p := range *t.peers.Load() {
		for _, l := range p.links {
			l.checkVersion(oldest)
		}
	}
}

// Outdated returns the newest protocol version of a peer that is being refused for
// having no later one, and otherwise zero.
func (t *Transport) Outdated(name string) int {
	if p := (*t.peers.Load())[name]; p != nil {
		return int(p.refused.Load())
	}
	return 0
}

func (t *Transport) versions() versions {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.speaks
}

func (t *Transport) clusterID() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.cluster
}

// Send copies the message into the lane's queue, where it waits for Flush. It
// drops the message if the peer is unknown or unreachable, or the queue is
// over its limit.
func (t *Transport) Send(to string, lane Lane, message []byte) {
	p := (*t.peers.Load())[to]
	if p == nil {
		return
	}
	if len(message) > lane.maxMessage() {
		t.warnings.warn("dropped a message that is too large", to,
			fmt.Errorf("%d bytes on the %s lane", len(message), lane))
		return
	}
	if p.links[lane].enqueue(message) {
		t.unflushed.Store(true)
	}
}

// Flush starts writing what is queued. It never waits for the network.
func (t *Transport) Flush() {
	if !t.unflushed.Load() || !t.unflushed.Swap(false) {
		return
	}
	for _, p := range *t.peers.Load() {
		for _, l := range p.links {
			l.flush()
		}
	}
}

// Close ends all connections and waits for running callbacks, so the caller
// must hold no lock that they take.
func (t *Transport) Close() error {
	t.mu.Lock()
	closed := t.ctx.Err() != nil
	t.cancel()
	t.mu.Unlock()
	var err error
	if !closed {
		err = t.listener.Close()
	}
	t.running.Wait()
	return err
}
