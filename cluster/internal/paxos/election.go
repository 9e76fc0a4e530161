package paxos

import (
	"time"

	"github.com/copsedb/copse/cluster/internal/timing"
)

// election is a voter's view of who leads, and its own bid to.
type election struct {
	candidacy timing.Candidacy

	highest Ballot // the highest that a rejection has shown
	bid     uint64 // tells this canvass from earlier ones
	votes   map[string]bool
	newest  Proposal // among the promises so far
}

func (v *Voter) follow(name string) {
	v.stepDown()
	v.candidacy.Following, v.candidacy.HeardAt = name, v.awake.Now()
	v.candidacy.ElectAt = v.candidacy.HeardAt + timing.Election + v.candidacy.Stagger()
}

// Lost tells the voter that a peer's connection has closed.
func (v *Voter) Lost(peer string) {
	if v.role == follower {
		v.candidacy.Lost(peer, v.awake.Now())
	}
}

// SetUnfit makes the voter slow to stand, as when it is about to exit.
func (v *Voter) SetUnfit(unfit bool) { v.candidacy.Unfit = unfit }

// Resign hands leadership to another voter without waiting for a timeout.
func (v *Voter) Resign(successor string) {
	if v.role == leader {
		v.Send(successor, Message{kind: resign, ballot: v.state.Promised})
		v.follow(successor)
	}
}

// startCanvass asks before it raises any ballot, so that a voter that is cut
// off, or has just restarted, does not unseat a healthy leader.
func (v *Voter) startCanvass() {
	v.role, v.bid, v.votes = canvasser, v.host.Random(), map[string]bool{}
	v.candidacy.ElectAt = v.awake.Now() + 2*timing.Heartbeat + v.candidacy.Stagger()
	for _, name := range v.Voters {
		v.Send(name, Message{kind: canvass, seq: v.bid})
	}
}

func (v *Voter) onCanvass(from string, m Message) {
	loyal := v.candidacy.Loyal(from, v.awake.Now())
	if v.role != leader && !loyal {
		v.Send(from, Message{kind: support, seq: m.seq, ballot: v.state.Promised})
	}
}

func (v *Voter) onSupport(from string, m Message) {
	if v.role != canvasser || m.seq != v.bid {
		return
	}
	v.sawBallot(m.ballot)
	if v.votes[from] = true; len(v.votes) >= v.majority() {
		v.campaign()
	}
}

func (v *Voter) sawBallot(b Ballot) {
	if b.compare(v.highest) > 0 {
		v.highest = b
	}
}

// campaign is phase 1. The new ballot is synced before anyone hears of it: a
// voter that loses its disk relies on finding it at the proposer.
func (v *Voter) campaign() {
	v.role, v.votes, v.newest = candidate, map[string]bool{}, Proposal{}
	v.candidacy.Following = ""
	v.candidacy.ElectAt = v.awake.Now() + timing.Election + time.Duration(v.host.Random()%uint64(timing.Election))
	v.state.Promised = Ballot{max(v.state.Promised.Round, v.highest.Round) + 1, v.Name}
	v.dirty = true
	for _, name := range v.Voters {
		v.sendSynced(name, Message{kind: prepare, ballot: v.state.Promised})
	}
}

func (v *Voter) onPromise(from string, m Message) {
	if v.role != candidate || m.ballot != v.state.Promised {
		return
	}
	if m.proposal.newerThan(v.newest) {
		v.newest = m.proposal
	}
	if v.votes[from] = true; len(v.votes) >= v.majority() {
		v.lead(v.newest)
	}
}

func (v *Voter) onReject(m Message) {
	v.sawBallot(m.ballot)
	if v.role < candidate || m.ballot.compare(v.state.Promised) <= 0 {
		return
	}
	// The higher ballot may belong to a bid that came to nothing. If it has won,
	// the canvass fails and does no harm.
	v.stepDown()
	v.candidacy.ElectAt = v.awake.Now() + timing.Heartbeat + v.candidacy.Stagger()
}
