package cluster

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"regexp"
	"slices"
	"time"

	"github.com/copsedb/copse/cluster/internal/configservice"
	"github.com/copsedb/copse/cluster/internal/rpc"
	"github.com/copsedb/copse/internal/version"
	"github.com/copsedb/copse/statemachine"
)

// Peer is a node's name and the address at which other nodes reach it.
type Peer struct {
	Name, Addr string
}

// Config describes one node.
type Config struct {
	// Node is this node's name. The default is "n1".
	Node string
	// Peers lists the voters, in the same order on every node. With none, the
	// node is a cluster of one and opens no port.
	Peers []Peer
	// Join says that this node is not among the voters. It becomes a replica once
	// it has been added with Node.Add.
	Join bool
	// Listen is the address to bind for peers. The default is this node's own
	// address in Peers.
	Listen string
	// Secret is proved by both ends of each peer connection. It is required
	// unless every address is on loopback.
	Secret []byte
	// TLS, if set, encrypts peer connections. It serves both to dial and to accept,
	// so it must verify the other side in each role. Secret is still proved.
	TLS *tls.Config
	// Etcd, if set, keeps epochs and membership in etcd, in place of Paxos among the
	// voters. It must name the same key on each of them.
	Etcd *EtcdConfig
	// Announce is passed to the other nodes as it is, and shown in NodeStatus.
	Announce string
	// Dir holds the node's files. It is created if need be.
	Dir string
	// MinReplicas is the fewest members that an epoch may have. The default is 2,
	// or 1 with a single voter.
	MinReplicas int
	// Hold is how long an operation waits for a failover. The default is 2.5 s.
	Hold time.Duration
	// MaxFormat keeps the cluster's data at that format, so that an older build can
	// still take this node's place. By default the format rises, for good, as soon
	// as every node knows a newer one.
	MaxFormat int
	// Logger defaults to slog.Default.
	Logger *slog.Logger

	// NewMachine returns an empty state machine. It is called on any goroutine,
	// at start and whenever the state is loaded again.
	NewMachine func() statemachine.VersionedStateMachine

	// OnSync, if set, is told how long each sync of the log took. It is called on
	// any goroutine, and writes wait for it.
	OnSync func(took time.Duration)

	// The hooks are optional, and are called with the node locked.

	// OnEffect receives each committed effect, valid only during the call. It may
	// call Stream.Say.
	OnEffect func(message []byte)
	// OnReload says that the machine was replaced, so that effects may have been missed.
	OnReload func()
	// OnUnlock is the last step of every Unlock, and may submit more operations.
	OnUnlock func()
}

const (
	defaultHold = 2500 * time.Millisecond
	maxAnnounce = 512 // it is in every heartbeat
)

func (c *Config) setDefaults() {
	c.Node = cmp.Or(c.Node, "n1")
	c.Hold = cmp.Or(c.Hold, defaultHold)
	c.MaxFormat = min(cmp.Or(c.MaxFormat, version.Format), version.Format)
	c.MinReplicas = cmp.Or(c.MinReplicas, min(2, len(c.voters())))
	if c.Logger == nil {
		c.Logger = slog.Default()
	}
	if i := slices.Index(c.voters(), c.Node); i >= 0 && len(c.Peers) > 0 {
		c.Listen = cmp.Or(c.Listen, c.Peers[i].Addr)
	}
	if c.OnEffect == nil {
		c.OnEffect = func([]byte) {}
	}
	if c.OnReload == nil {
		c.OnReload = func() {}
	}
	if c.OnUnlock == nil {
		c.OnUnlock = func() {}
	}
}

func (c *Config) voters() []string {
	if len(c.Peers) == 0 {
		return []string{c.Node}
	}
	names := make([]string, len(c.Peers))
	for i, p := range c.Peers {
		names[i] = p.Name
	}
	return names
}

func (c *Config) check() error {
	if err := c.Etcd.check(); err != nil {
		return err
	}
	voters := c.voters()
	votes := slices.Contains(voters, c.Node)
	switch {
	case c.Dir == "":
		return errors.New("no data directory is given")
	case c.NewMachine == nil:
		return errors.New("no state machine is given")
	case len(c.Announce) > maxAnnounce:
		return fmt.Errorf("the announcement is longer than %d bytes", maxAnnounce)
	case c.Hold < 0:
		return errors.New("the hold time is negative")
	case c.MaxFormat < version.OldestFormat:
		return fmt.Errorf("the oldest data format is %d", version.OldestFormat)
	case len(voters) > configservice.MaxNodes:
		return fmt.Errorf("a cluster has at most %d nodes", configservice.MaxNodes)
	case c.MinReplicas < 1 || c.MinReplicas > len(voters):
		return fmt.Errorf("the minimum number of replicas must be from 1 to %d, the number of voters", len(voters))
	case c.Join && len(c.Peers) == 0:
		return errors.New("a joining node needs the list of voters")
	case c.Join && votes:
		return fmt.Errorf("%s is a voter, and does not need to join", c.Node)
	case c.Join && c.Listen == "":
		return errors.New("a joining node needs an address to listen on for its peers")
	case !c.Join && !votes:
		return fmt.Errorf("%s is not among the peers %v; a node beyond the voters must join", c.Node, voters)
	case len(c.Peers) == 0:
		return checkName(c.Node)
	}
	for i, p := range c.Peers {
		if err := c.checkPeer(p); err != nil {
			return err
		}
		if slices.ContainsFunc(c.Peers[:i], func(q Peer) bool { return q.Name == p.Name || q.Addr == p.Addr }) {
			return fmt.Errorf("peer %s=%s repeats a name or an address", p.Name, p.Addr)
		}
	}
	return c.checkPeer(Peer{c.Node, c.Listen})
}

func (c *Config) checkPeer(p Peer) error {
	if err := checkName(p.Name); err != nil {
		return err
	}
	if err := rpc.CheckAddress(p.Addr, c.Secret); err != nil {
		return fmt.Errorf("peer %s: %w", p.Name, err)
	}
	return nil
}

func checkName(name string) error {
	if !regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,62}$`).MatchString(name) {
		return fmt.Errorf("node name %q must be 1 to 63 letters, digits, dots, dashes or underscores", name)
	}
	return nil
}
