package etcd

import (
	"errors"
	"fmt"
	"time"

	"github.com/copsedb/copse/cluster/internal/timing"
)

// election is a voter's view of who writes, and its own bid to. The voters judge
// that by heartbeats, since etcd's own leases last longer than a failover may.
type election struct {
	candidacy timing.Candidacy

	copies map[string]Copy // of the voters that support the bid
}

// retire ends a bid or a spell as writer, and puts the next bid off.
func (v *Voter) retire(wait time.Duration) {
	v.candidacy.ElectAt = v.awake.Now() + wait + v.candidacy.Stagger()
	v.stepDown()
}

func (v *Voter) follow(name string) {
	v.candidacy.Following, v.candidacy.HeardAt, v.repairing = name, v.awake.Now(), false
	v.retire(timing.Election)
}

// Lost tells the voter that a peer's connection has closed.
func (v *Voter) Lost(peer string) {
	if v.role == follower {
		v.candidacy.Lost(peer, v.awake.Now())
	}
}

// SetUnfit makes the voter slow to stand, as when it is about to exit.
func (v *Voter) SetUnfit(unfit bool) { v.candidacy.Unfit = unfit }

// Resign hands the writing to another voter without waiting for a timeout.
func (v *Voter) Resign(successor string) {
	if v.role == writer {
		v.Send(successor, Message{kind: resign})
		v.follow(successor)
	}
}

// startCanvass asks before it touches the key, so that a voter that reaches etcd
// and not its peers does not unseat a healthy writer.
func (v *Voter) startCanvass(k kind) {
	if v.role == canvasser && len(v.copies) >= v.majority() && v.count(remembers) > 0 {
		v.complain("no voter can lead", errors.New("a voter has lost its state, so the election waits for every voter"))
	}
	v.role, v.claim, v.copies = canvasser, v.host.Random(), map[string]Copy{}
	v.candidacy.ElectAt = v.awake.Now() + 2*timing.Heartbeat + v.candidacy.Stagger()
	v.broadcast(Message{kind: k})
}

func (v *Voter) onCanvass(from string, m Message) {
	loyal := m.kind != urge && v.candidacy.Loyal(from, v.awake.Now())
	if v.role != writer && !loyal {
		v.Send(from, Message{kind: support, claim: m.claim, copy: v.newest})
	}
}

// onSupport waits for a majority that remembers, or else for every voter: one
// that has lost its copy may have been among the few that had the newest.
func (v *Voter) onSupport(from string, m Message) {
	if v.role != canvasser && v.role != candidate || m.claim != v.claim {
		return
	}
	v.copies[from] = m.copy
	if v.remembered() || len(v.copies) == len(v.Voters) {
		v.role, v.candidacy.Following = candidate, ""
		v.callEtcd()
	}
}

func (v *Voter) count(match func(Copy) bool) (n int) {
	for _, c := range v.copies {
		if match(c) {
			n++
		}
	}
	return n
}

func remembers(c Copy) bool { return c.Version > 0 }

func (v *Voter) remembered() bool { return v.count(remembers) >= v.majority() }

// claimKey swaps this voter's name into a key that was read to hold text.
func (v *Voter) claimKey(text string) {
	found, err := decode(text)
	next := record{Writer: v.Name, Claim: v.claim}
	if err == nil {
		next.Copy, err = v.inherit(found.Copy)
	}
	if err != nil {
		v.refuse(err)
		v.retire(timing.Election)
		return
	}
	v.role = claimant
	if next.Copy != found.Copy && v.remembered() && !v.repairing {
		v.repairing = true
		v.Logger.Error("the key in etcd is missing or out of date, and is written again from the voters' copies",
			"found", found.Version, "version", next.Version)
	}
	v.call(func() (string, error) { return v.Key.Swap(text, next.encode()) }, func(text string) {
		if text != next.encode() {
			v.retire(timing.Election)
			return
		}
		v.lead(next)
	})
}

// inherit picks the value to go on from, given the one in etcd.
func (v *Voter) inherit(found Copy) (Copy, error) {
	cluster, best := "", found
	holders := func(c Copy) int { return v.count(func(o Copy) bool { return o == c }) }
	for _, name := range v.Voters {
		c := v.copies[name]
		if c.Cluster == "" {
			continue
		}
		if cluster = c.Cluster; found.Version > 0 && found.Cluster != cluster {
			return Copy{}, fmt.Errorf("the key belongs to cluster %s and %s to cluster %s; give each cluster a prefix of its own", found.Cluster, name, cluster)
		}
		// Two values share a version if etcd went back during a write.
		if c.Version > best.Version || c.Version > 0 && c.Version == best.Version && holders(c) > holders(best) {
			best = c
		}
	}
	switch {
	case cluster == "" && found.Version == 0:
		best.Version = 1
		best.Cluster, best.Value = v.Found()
	case cluster == "" && found.Version > 1: // at 1, a founder has crashed
		return Copy{}, fmt.Errorf("the key belongs to cluster %s, and no voter has any of its data; to found a new cluster, delete the key or choose another prefix", found.Cluster)
	case (found.Version == 0 || best != found) && !v.remembered():
		return Copy{}, errors.New("the key is missing or out of date, and a majority of voters has lost its state; bring back an original directory (never an older copy), or reseed the cluster from the newest one")
	}
	return best, nil
}
