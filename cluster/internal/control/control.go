// Package control is a node's control plane. It exchanges heartbeats, keeps the
// replica's view and lease up to date, and on a voter also hosts the register,
// the config service and the coordinator.
package control

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/copsedb/copse/cluster/internal/configservice"
	"github.com/copsedb/copse/cluster/internal/etcd"
	"github.com/copsedb/copse/cluster/internal/health"
	"github.com/copsedb/copse/cluster/internal/host"
	"github.com/copsedb/copse/cluster/internal/paxos"
	"github.com/copsedb/copse/cluster/internal/reconfig"
	"github.com/copsedb/copse/cluster/internal/replica"
	"github.com/copsedb/copse/cluster/internal/timing"
	"github.com/copsedb/copse/internal/codec"
)

// Options configures a control plane.
type Options struct {
	Name        string
	Voters      []string
	MinReplicas int
	Announce    string
	// MaxFormat is the newest data format that this node will take.
	MaxFormat int
	// Store holds the state of a voter.
	Store paxos.Store
	// Etcd, if set, holds the register in place of Paxos. EtcdKey is its name.
	Etcd    etcd.Key
	EtcdKey string
	// Cluster, Format and Status come from the replica, as it was opened.
	Cluster string
	Format  int
	Status  replica.Status
	// SetView passes a view to the data plane. Only the latest need arrive.
	SetView func(replica.View)
	// OnPeers is called when the cluster's id or its added replicas change.
	OnPeers func(cluster string, replicas []configservice.Replica)
	// OnFormat is called when the cluster's data format rises, before the view that has it.
	OnFormat func(format int)
	Logger   *slog.Logger
}

// Plane is the control plane of one node.
type Plane struct {
	Options
	host   host.Host
	health *health.Table
	nodes  []string // the voters and the added replicas

	// These are nil on a node that does not vote.
	voter       voter
	vote        func(from string, m *message)
	strangers   map[string]string // the other register that a voter was last heard to use
	service     *configservice.Service
	coordinator *reconfig.Coordinator
	grantAt     time.Duration

	view          replica.View
	encodedConfig string // view.Config as it arrived
	leader        string

	statusAt    time.Duration // when the data plane last reported
	seq         uint64
	heartbeatAt time.Duration
	leaving     bool
	request     *request

	loopback []message // to this node itself
	scratch  []byte
}

// Open loads a voter's state and returns a plane that is ready for its first tick.
func Open(h host.Host, o Options) (*Plane, error) {
	p := &Plane{Options: o, host: h, health: health.NewTable(), nodes: o.Voters}
	if slices.Contains(o.Voters, o.Name) {
		if err := p.openVoter(); err != nil {
			return nil, err
		}
	}
	return p, nil
}

// Tick drives heartbeats and timeouts.
func (p *Plane) Tick() {
	p.health.Tick(p.host.Now())
	if p.health.Now() >= p.heartbeatAt {
		p.heartbeat()
	}
	if p.voter != nil {
		p.tickVoter()
	}
	if config := p.view.Config; config != nil {
		slow := slices.ContainsFunc(config.Members, func(m configservice.Member) bool { return p.health.Occupied(m.Name) })
		if slow != p.view.Slow {
			p.view.Slow = slow
			p.SetView(p.view)
		}
	}
}

// Flush finishes whatever the last calls set in motion. The host calls it after
// each of them, and after each job's completion.
func (p *Plane) Flush() {
	for {
		if p.voter != nil {
			p.coordinator.Step()
		}
		if len(p.loopback) == 0 {
			return
		}
		messages := p.loopback
		p.loopback = nil
		for i := range messages {
			p.handle(p.Name, &messages[i])
		}
	}
}

// Receive handles a message from another node, which takes data formats up to maxFormat.
func (p *Plane) Receive(from string, maxFormat int, encoded []byte) {
	m := message{report: health.Report{MaxFormat: maxFormat}}
	c := codec.Decoder(encoded)
	m.code(&c)
	foreign := m.cluster != "" && p.Cluster != "" && m.cluster != p.Cluster
	if c.Done() && !foreign && slices.Contains(p.nodes, from) && p.sharesRegister(from, &m) {
		p.handle(from, &m)
	}
}

func (p *Plane) handle(from string, m *message) {
	switch {
	case (m.kind == kindPaxos || m.kind == kindEtcd) && p.voter != nil:
		p.vote(from, m)
	case m.kind == kindHeartbeat && m.report.Member.Name == from:
		if p.health.Observe(m.report) && p.voter != nil {
			p.serve(m)
		}
	case m.kind == kindDirective && slices.Contains(p.Voters, from):
		p.onDirective(from, m)
	}
}

func (p *Plane) send(m message, to ...string) {
	m.cluster, m.etcdKey = p.Cluster, p.EtcdKey
	var encoded []byte
	for _, name := range to {
		if name == p.Name {
			p.loopback = append(p.loopback, m)
			continue
		}
		if encoded == nil {
			c := codec.Encoder(p.scratch[:0])
			m.code(&c)
			encoded, p.scratch = c.Encoded(), c.Encoded()
		}
		p.host.Send(name, encoded)
	}
}

// Lost says that a peer's connection has closed.
func (p *Plane) Lost(peer string) {
	p.health.Lost(peer)
	if p.voter != nil {
		p.voter.Lost(peer)
	}
}

// SetStatus takes the data plane's report, and passes it on at once if it
// completes a step that a coordinator may be waiting for.
func (p *Plane) SetStatus(s replica.Status) {
	old := p.Status
	p.Status, p.statusAt = s, p.health.Now()
	if s.Epoch != old.Epoch || s.Sealed != old.Sealed || s.Seen != old.Seen || s.Loading != old.Loading ||
		s.Stalled != old.Stalled || s.Digest != old.Digest || len(s.Silent) != len(old.Silent) {
		p.heartbeat()
	}
}

func (p *Plane) heartbeat() {
	p.seq++
	p.heartbeatAt = p.health.Now() + timing.Heartbeat
	now := p.host.Now()
	m := message{kind: kindHeartbeat, askedAt: now, report: health.Report{
		Status:  p.Status,
		Seq:     p.seq,
		Busy:    p.health.Now() - p.statusAt,
		Lease:   max(p.view.Lease-now, 0),
		Leaving: p.leaving,
		Votes:   p.voter != nil && !p.voter.Recovering() && !p.voter.Stalled(),

		Announce: p.Announce, MaxFormat: p.MaxFormat,
	}}
	if p.request != nil && p.view.Config != nil {
		m.request = p.request.Request
		m.request.Version = p.view.Config.Version
	}
	p.send(m, p.nodes...)
	if !slices.Contains(p.nodes, p.Name) {
		p.send(m, p.Name)
	}
}

func (p *Plane) onDirective(from string, m *message) {
	old := p.view
	if m.config != p.encodedConfig {
		config, err := configservice.Decode(m.config)
		// An older config may come with a grant that was in flight when the lease
		// was handed back.
		if err != nil || old.Config != nil && config.Version < old.Config.Version {
			return
		}
		if err := errors.Join(config.CheckFollows(old.Config), p.takeFormat(config)); err != nil {
			p.host.Fail(err)
			return
		}
		p.adopt(config, m.config)
	}
	p.leader = from
	if m.plan.Epoch > p.view.Plan.Epoch {
		p.view.Plan = m.plan
	}
	leases := p.view.Config.Leases(p.Status.Member)
	switch {
	case !leases:
		p.view.Lease = 0
	case m.granted && m.boot == p.Status.Member.Boot:
		p.view.Lease = max(p.view.Lease, m.askedAt+timing.Lease)
	}
	if p.view.Config != old.Config || p.view.Lease != old.Lease || p.view.Plan.Epoch != old.Plan.Epoch {
		p.SetView(p.view)
	}
	p.settleRequest(m)
	if p.view.Config != old.Config && (leases && p.view.Lease == 0 || p.request != nil) {
		p.heartbeat()
	}
}

// takeFormat goes along with a config's data format, unless this node must not.
func (p *Plane) takeFormat(config *configservice.Config) error {
	err := replica.CheckFormat("the cluster", config.DataFormat(), p.MaxFormat)
	if err == nil && config.DataFormat() > p.Format {
		p.Format = config.DataFormat()
		p.OnFormat(p.Format)
		p.Logger.Info("the cluster has agreed on a data format", "format", p.Format)
	}
	return err
}

func (p *Plane) adopt(config *configservice.Config, encoded string) {
	old := p.view.Config
	p.view.Config, p.encodedConfig = config, encoded
	p.nodes = slices.Clone(p.Voters)
	for _, r := range config.Replicas {
		p.nodes = append(p.nodes, r.Name)
	}
	p.health.Retain(append(slices.Clone(p.nodes), p.Name))
	if old == nil || !slices.Equal(old.Replicas, config.Replicas) {
		p.Cluster = config.Cluster
		p.OnPeers(p.Cluster, config.Replicas)
	}
	if config.Epoch == 0 || old != nil && old.Epoch == config.Epoch {
		return
	}
	p.Logger.Info("epoch is live", "epoch", config.Epoch, "primary", config.Primary,
		"members", fmt.Sprint(config.MemberNames()), "reason", config.Reason)
	if old == nil {
		return
	}
	for _, m := range old.Members {
		if _, stays := config.Member(m.Name); !stays {
			p.health.Evicted(m.Name)
		}
	}
}

// Survey is what a node knows of the whole cluster.
type Survey struct {
	Config *configservice.Config // nil until the leader has been heard from
	Leader string
	Nodes  []NodeSurvey
	// Format is the config's data format, or that of this node's files if it is newer.
	Format int
}

// NodeSurvey is the latest word from one node.
type NodeSurvey struct {
	Name  string
	Alive bool
	health.Report
}

// Survey gathers the latest reports. The node's own is as of now, and not as of
// its last heartbeat.
func (p *Plane) Survey() Survey {
	s := Survey{Config: p.view.Config, Leader: p.leader, Format: p.Format}
	for _, name := range p.nodes {
		report, alive := p.health.Report(name)
		if name == p.Name {
			report.Status, report.Lease, report.Announce = p.Status, max(p.view.Lease-p.host.Now(), 0), p.Announce
			report.MaxFormat, alive = p.MaxFormat, true
		}
		s.Nodes = append(s.Nodes, NodeSurvey{name, alive, report})
	}
	return s
}
