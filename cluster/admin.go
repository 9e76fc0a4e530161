package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/copsedb/copse/cluster/internal/reconfig"
	"github.com/copsedb/copse/cluster/internal/timing"
	"github.com/copsedb/copse/internal/exactlyonce"
)

// The methods in this file take the locks themselves, and work on any node.

var errStopped = errors.New("the node has stopped")

// Failover makes a member the primary, and returns when its epoch is live.
func (n *Node) Failover(ctx context.Context, name string) error {
	return n.ask(ctx, reconfig.Request{Action: reconfig.Failover, Name: name})
}

// Add lists a node as a replica beyond the voters. It becomes a member once it
// runs with Config.Join and has caught up.
func (n *Node) Add(ctx context.Context, peer Peer) error {
	if n.transport == nil {
		return errors.New("a lone node has no peer port; reseed its directory into a cluster")
	}
	if err := n.config.checkPeer(peer); err != nil {
		return err
	}
	return n.ask(ctx, reconfig.Request{Action: reconfig.Add, Name: peer.Name, Addr: peer.Addr})
}

// Remove undoes Add, and returns when the node is no longer a member.
func (n *Node) Remove(ctx context.Context, name string) error {
	return n.ask(ctx, reconfig.Request{Action: reconfig.Remove, Name: name})
}

func (n *Node) ask(ctx context.Context, request reconfig.Request) error {
	done := make(chan error, 1)
	n.control.Lock()
	cancel := n.control.Ask(request, func(err error) { done <- err })
	n.control.Unlock()
	select {
	case err := <-done:
		return err
	case <-n.halted:
		return errStopped
	case <-ctx.Done():
		n.control.Lock()
		cancel()
		n.control.Unlock()
		return fmt.Errorf("waiting for the cluster, which may still make the change: %w", ctx.Err())
	}
}

// await polls until done reports true.
func (n *Node) await(ctx context.Context, done func() bool) error {
	ticker := time.NewTicker(timing.Tick / 2)
	defer ticker.Stop()
	for !done() {
		select {
		case <-ticker.C:
		case <-n.halted:
			return errStopped
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}

// Leave hands over this node's duties so that closing it pauses nobody. It
// returns when the node is out, or at once if the cluster cannot do without it.
func (n *Node) Leave(ctx context.Context) error {
	n.control.Lock()
	n.control.Leave()
	n.control.Unlock()
	return n.await(ctx, func() bool {
		n.control.Lock()
		defer n.control.Unlock()
		return n.control.Left()
	})
}

// Verification compares the members' states just after one log entry.
type Verification struct {
	Index   uint64            `json:"index"`
	Digests map[string]string `json:"digests"`
	Agree   bool              `json:"agree"`
}

// Verify has every member compute a digest of its whole state, while writes go on.
func (n *Node) Verify(ctx context.Context) (Verification, error) {
	reply, err := n.do(ctx, func(s *Stream) { s.write(exactlyonce.Request{Kind: exactlyonce.Mark}) })
	if err != nil {
		return Verification{}, fmt.Errorf("marking the log: %w", err)
	}
	v := Verification{Digests: map[string]string{}}
	if v.Index, err = strconv.ParseUint(string(reply), 10, 64); err != nil {
		return v, fmt.Errorf("marking the log: %w", err)
	}
	n.Lock()
	members := n.Local().Members
	n.Unlock()
	sums := map[uint64]bool{}
	var lost error
	err = n.await(ctx, func() bool {
		for _, node := range n.survey().Nodes {
			switch _, known := v.Digests[node.Name]; {
			case known || !slices.Contains(members, node.Name):
			case node.Digest.Index == v.Index:
				v.Digests[node.Name], sums[node.Digest.Sum] = fmt.Sprintf("%016x", node.Digest.Sum), true
			case node.Digest.Index > v.Index:
				lost = errors.New("a later verification has replaced this one")
			case !node.Alive || node.Loading:
				lost = fmt.Errorf("%s failed before it had a digest", node.Name)
			}
		}
		return lost != nil || len(v.Digests) == len(members)
	})
	if err = errors.Join(err, lost); err != nil {
		return v, fmt.Errorf("waiting for digests: %w", err)
	}
	v.Agree = len(sums) == 1
	return v, nil
}
