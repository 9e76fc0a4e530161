package cluster

import (
	"cmp"
	"slices"

	"github.com/copsedb/copse/cluster/internal/configservice"
	"github.com/copsedb/copse/cluster/internal/control"
	"github.com/copsedb/copse/cluster/internal/replica"
)

// The roles of a node.
const (
	// RolePrimary and RoleBackup are members of the live epoch that hold a lease.
	RolePrimary = "primary"
	RoleBackup  = "backup"
	// RoleJoining is loading its data, catching up, or has yet to find the cluster.
	RoleJoining = "joining"
	// RoleOut is any other node.
	RoleOut = "out"
)

func role(config *configservice.Config, status replica.Status, leased bool) string {
	switch {
	case config == nil || config.Epoch == 0 || status.Loading:
		return RoleJoining
	case leased && config.Leases(status.Member) && config.Primary == status.Member.Name:
		return RolePrimary
	case leased && config.Leases(status.Member):
		return RoleBackup
	case status.Fetching:
		return RoleJoining
	}
	return RoleOut
}

// LocalStatus is what a node knows without asking the others.
type LocalStatus struct {
	Node, Role, Primary string
	Members             []string
	Epoch               uint64
	// CommitIndex is the last entry known to be committed, and LastIndex the last applied.
	CommitIndex, LastIndex uint64
	// LocalReads, ForwardedWrites and EpochChanges count since the node started.
	LocalReads, ForwardedWrites, EpochChanges uint64
	Loading                                   bool
	// DiskFull says that this node has no room for more log.
	DiskFull bool
	// Format is the cluster's data format.
	Format int
}

// setView passes a view to the replica, and counts a change of epoch.
func (n *Node) setView(view replica.View) {
	if old := n.data.Replica.View().Config; old != nil && old.Epoch != 0 && old.Epoch != view.Config.Epoch {
		n.epochs++
	}
	n.data.Replica.SetView(view)
}

// Local describes this node. It needs the lock.
func (n *Node) Local() LocalStatus {
	r, counters := n.data.Replica, n.data.Clerk.Counters
	status, config := r.Status(), r.View().Config
	now, _ := n.clock.Read()
	local := LocalStatus{
		Node: n.config.Node, Role: role(config, status, r.Leased(now)),
		CommitIndex: status.Commit, LastIndex: status.Last.Index, Loading: status.Loading, DiskFull: status.Full,
		LocalReads: counters.LocalReads, ForwardedWrites: counters.ForwardedWrites, EpochChanges: n.epochs,
		Format: r.Format(),
	}
	if config != nil {
		local.Epoch, local.Primary, local.Members = config.Epoch, config.Primary, config.MemberNames()
	}
	return local
}

// Status describes the whole cluster, from the heartbeats that one node has heard.
type Status struct {
	Cluster string   `json:"cluster"`
	Epoch   uint64   `json:"epoch"`
	Primary string   `json:"primary"`
	Members []string `json:"members"`
	// Reason says why the epoch began.
	Reason string `json:"reason"`
	// Leader runs the config service.
	Leader string       `json:"leader"`
	Nodes  []NodeStatus `json:"nodes"`
	// Format is the data format that the cluster has agreed on.
	Format int `json:"format"`
}

// NodeStatus is the latest word from one node.
type NodeStatus struct {
	Name        string `json:"name"`
	Addr        string `json:"addr"`
	Role        string `json:"role"`
	Voter       bool   `json:"voter"`
	Reachable   bool   `json:"reachable"`
	Epoch       uint64 `json:"epoch"`
	LastIndex   uint64 `json:"last_index"`
	CommitIndex uint64 `json:"commit_index"`
	// Lag is how many entries it is behind the primary. Heartbeats are not
	// simultaneous, so under load it is approximate.
	Lag uint64 `json:"lag"`
	// LeaseMillis is what was left of its lease.
	LeaseMillis int64 `json:"lease_ms"`
	// Announce is its Config.Announce, once it has been heard from.
	Announce string `json:"announce,omitempty"`
	// MaxFormat is the newest data format that it will take, once it has been heard from.
	// If that is below the cluster's, the node is refused.
	MaxFormat int `json:"max_format,omitempty"`
}

// Behind names the nodes that keep the cluster from a data format: those that do not
// take it, and those that are not answering. It is empty once the cluster has it.
func (s Status) Behind(format int) []string {
	var names []string
	for _, node := range s.Nodes {
		if s.Format < format && (node.MaxFormat < format || !node.Reachable) {
			names = append(names, node.Name)
		}
	}
	return names
}

func (n *Node) survey() control.Survey { return *n.control.surveyed.Load() }

// Status describes the cluster. It may be called with or without the lock.
func (n *Node) Status() Status {
	survey := n.survey()
	config := survey.Config
	if config == nil {
		config = new(configservice.Config)
	}
	status := Status{
		Cluster: config.Cluster, Epoch: config.Epoch, Primary: config.Primary, Members: config.MemberNames(),
		Reason: config.Reason, Leader: survey.Leader, Format: survey.Format,
	}
	var end uint64
	for _, node := range survey.Nodes {
		if node.Name == config.Primary {
			end = node.Last.Index
		}
	}
	for _, node := range survey.Nodes {
		s := NodeStatus{
			Name: node.Name, Role: RoleOut, Voter: true, Reachable: node.Alive, Announce: node.Announce, MaxFormat: node.MaxFormat,
			Epoch: node.Epoch, LastIndex: node.Last.Index, CommitIndex: node.Commit, Lag: end - min(end, node.Last.Index),
		}
		if added, ok := config.Replica(node.Name); ok {
			s.Addr, s.Voter = added.Addr, false
		} else if i := slices.Index(n.config.voters(), node.Name); len(n.config.Peers) > 0 {
			s.Addr = n.config.Peers[i].Addr
		}
		if n.transport != nil {
			s.MaxFormat = cmp.Or(n.transport.Outdated(node.Name), s.MaxFormat)
		}
		if node.Alive {
			s.Role, s.LeaseMillis = role(config, node.Status, node.Lease > 0), node.Lease.Milliseconds()
		}
		status.Nodes = append(status.Nodes, s)
	}
	return status
}
