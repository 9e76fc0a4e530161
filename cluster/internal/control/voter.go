package control

import (
	"errors"
	"fmt"
	"slices"

	"github.com/copsedb/copse/cluster/internal/configservice"
	"github.com/copsedb/copse/cluster/internal/health"
	"github.com/copsedb/copse/cluster/internal/paxos"
	"github.com/copsedb/copse/cluster/internal/reconfig"
	"github.com/copsedb/copse/cluster/internal/timing"
	"github.com/copsedb/copse/internal/wal"
)

func (p *Plane) openVoter() error {
	used := p.Cluster != ""
	state, err := p.loadVoter()
	if err != nil {
		return err
	}
	if p.Etcd != nil {
		p.openEtcd(state)
	} else {
		p.openPaxos(state, used)
	}
	p.strangers = map[string]string{}
	p.service = configservice.New(p.voter)
	p.coordinator = reconfig.New(p.host, reconfig.Options{
		Voters: p.Voters, MinReplicas: p.MinReplicas, Service: p.service, Health: p.health,
		Publish: p.publish, Logger: p.Logger,
	})
	return nil
}

// loadVoter returns the voter's state, or nil if it must get one from the others.
func (p *Plane) loadVoter() (*paxos.State, error) {
	alone := len(p.Voters) == 1
	state, err := p.Store.Load()
	var corrupt *wal.CorruptError
	switch {
	case errors.As(err, &corrupt) && !alone:
		p.Logger.Error("the voter's state is damaged; it is recovered from the other voters", "err", err)
		return nil, nil
	case err != nil:
		return nil, fmt.Errorf("loading the voter's state: %w", err)
	case state == nil && alone && p.Cluster != "":
		return nil, fmt.Errorf("%s is missing: start this node with its --peers, or reseed its directory", p.Store.Path)
	case state == nil:
		return nil, nil
	case state.EtcdKey != p.EtcdKey:
		return nil, fmt.Errorf("this directory belongs to a cluster that uses %s, not %s; to change over, reseed it",
			describeRegister(state.EtcdKey), describeRegister(p.EtcdKey))
	case !slices.Equal(slices.Sorted(slices.Values(state.Voters)), slices.Sorted(slices.Values(p.Voters))):
		return nil, fmt.Errorf("this directory belongs to a cluster whose voters are %v, not %v", state.Voters, p.Voters)
	}
	config, err := configservice.Decode(state.Accepted.Value)
	switch {
	case err != nil:
		return nil, err
	case p.Cluster != "" && p.Cluster != config.Cluster:
		return nil, fmt.Errorf("the log belongs to cluster %s and %s to cluster %s", p.Cluster, p.Store.Path, config.Cluster)
	case alone && len(config.Members) == 1 && config.Members[0].Name == p.Name && p.Status.Epoch < config.Epoch:
		return nil, fmt.Errorf("the log of epoch %d is missing, and no other node has it", config.Epoch)
	}
	if err := p.takeFormat(config); err != nil {
		return nil, err
	}
	p.Cluster = config.Cluster
	if err := p.Store.Sync(state); err != nil {
		return nil, fmt.Errorf("syncing the voter's state: %w", err)
	}
	return state, nil
}

func (p *Plane) tickVoter() {
	p.voter.Tick()
	unfit := p.leaving || p.Status.Stalled || p.voter.Stalled()
	p.voter.SetUnfit(unfit)
	if unfit {
		p.resign()
	}
	if p.health.Now() >= p.grantAt {
		p.grant()
	}
}

// resign passes leadership on if some other voter is fit for it.
func (p *Plane) resign() {
	for _, name := range p.Voters {
		report, alive := p.health.Report(name)
		if name != p.Name && alive && report.Votes && !report.Leaving && !report.Stalled {
			p.voter.Resign(name)
			return
		}
	}
}

// serve answers a heartbeat, if this node leads.
func (p *Plane) serve(m *message) {
	config, encoded := p.service.GetConfig()
	if config == nil {
		return
	}
	p.service.GetLease(configservice.Ask{Member: m.report.Member, At: m.askedAt})
	if needsLease(config, m.report) {
		p.grant()
	}
	if m.request.Action == 0 {
		return
	}
	if err := p.coordinator.Handle(m.request); err != nil {
		p.send(message{kind: kindDirective, config: encoded, refused: m.request.ID, refusal: err.Error()}, m.report.Member.Name)
	}
}

// needsLease reports whether a node cannot wait for the next round of grants.
func needsLease(config *configservice.Config, report health.Report) bool {
	return report.Lease < timing.Lease/2 && config.Leases(report.Member)
}

func (p *Plane) grant() {
	p.grantAt = p.health.Now() + timing.Heartbeat
	p.service.GrantLeases(func(ask configservice.Ask, config string, granted bool) {
		p.send(message{kind: kindDirective, config: config, plan: p.coordinator.Plan(),
			granted: granted, boot: ask.Member.Boot, askedAt: ask.At}, ask.Member.Name)
	})
}

func (p *Plane) publish() {
	if config, encoded := p.service.GetConfig(); config != nil {
		p.send(message{kind: kindDirective, config: encoded, plan: p.coordinator.Plan()}, p.nodes...)
	}
}
