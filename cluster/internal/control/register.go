package control

import (
	"fmt"
	"slices"

	"github.com/copsedb/copse/cluster/internal/configservice"
	"github.com/copsedb/copse/cluster/internal/etcd"
	"github.com/copsedb/copse/cluster/internal/paxos"
)

// voter is a node's part in a register of either kind.
type voter interface {
	configservice.Register
	Tick()
	Lost(peer string)
	SetUnfit(unfit bool)
	Resign(successor string)
	Stalled() bool
	Recovering() bool
}

func (p *Plane) found() (cluster, value string) {
	config := configservice.Config{Cluster: fmt.Sprintf("%016x", p.host.Random())}
	return config.Cluster, config.Encode()
}

func (p *Plane) openPaxos(state *paxos.State, used bool) {
	v := paxos.New(p.host, paxos.Options{
		Name: p.Name, Voters: p.Voters, Store: p.Store, State: state, Used: used, Logger: p.Logger,
		Found: func() string {
			_, value := p.found()
			return value
		},
		Send: func(to string, m paxos.Message) { p.send(message{kind: kindPaxos, paxos: m}, to) },
	})
	p.voter, p.vote = v, func(from string, m *message) {
		if m.kind == kindPaxos {
			v.Receive(from, m.paxos)
		}
	}
}

// openEtcd keeps the voter's copy of the key in the same file as Paxos would its state.
func (p *Plane) openEtcd(state *paxos.State) {
	saved := etcd.Copy{Cluster: p.Cluster}
	if state != nil {
		saved.Version, saved.Value = state.Accepted.Version, state.Accepted.Value
	}
	v := etcd.New(p.host, etcd.Options{
		Name: p.Name, Voters: p.Voters, Key: p.Etcd, Copy: saved, Found: p.found, Logger: p.Logger.With("key", p.EtcdKey),
		Save: func(c etcd.Copy) error {
			return p.Store.Sync(&paxos.State{Voters: p.Voters, EtcdKey: p.EtcdKey, Accepted: paxos.Proposal{Version: c.Version, Value: c.Value}})
		},
		Send: func(to string, m etcd.Message) { p.send(message{kind: kindEtcd, etcd: m}, to) },
	})
	p.voter, p.vote = v, func(from string, m *message) {
		if m.kind == kindEtcd {
			v.Receive(from, m.etcd)
		}
	}
}

func describeRegister(etcdKey string) string {
	if etcdKey == "" {
		return "the built-in register"
	}
	return "the etcd key " + etcdKey
}

// sharesRegister reports whether a message may be heard. A voter that uses another
// register counts as absent. The other nodes use none.
func (p *Plane) sharesRegister(from string, m *message) bool {
	if p.voter == nil || m.etcdKey == p.EtcdKey || !slices.Contains(p.Voters, from) {
		delete(p.strangers, from)
		return true
	}
	if theirs := describeRegister(m.etcdKey); p.strangers[from] != theirs {
		p.strangers[from] = theirs
		p.Logger.Error("a voter uses another register, and is ignored", "peer", from, "theirs", theirs, "ours", describeRegister(p.EtcdKey))
	}
	return false
}
