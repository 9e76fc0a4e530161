package paxos

import (
	"time"

	"github.com/copsedb/copse/cluster/internal/timing"
)

// election is a voter's view of who leads, and its own bid to.
type election struct {
	// following is the voter last heard leading or campaigning, at heardAt. It
	// is cleared when there is reason to think that it has gone.
	following string
	heardAt   time.Duration
	electAt   time.Duration
	unfit     bool

	highest Ballot // the highest that a rejection has shown
	bid     uint64 // tells this canvass from earlier ones
	votes   map[string]bool
	newest  Proposal // among the promises so far
}

// stagger spaces the voters' bids, so that the first usually wins unopposed.
func (v *Voter) stagger() time.Duration {
	if len(v.Voters) == 1 {
		return 0
	}
	delay := time.Duration(v.host.Random() % uint64(timing.Tick))
	for _, name := range v.Voters {
		if name == v.Name {
			break
		}
		if name != v.following {
			delay += timing.Heartbeat
		}
	}
	if v.unfit {
		delay += timing.Election
	}
	return delay
}

func (v *Voter) follow(name string) {
	v.stepDown()
	v.following, v.heardAt = name, v.awake.Now()
	v.electAt = v.heardAt + timing.Election + v.stagger()
}

// Lost tells the voter that a peer's connection has closed. If that peer leads,
// there is no point in waiting out the election timeout.
func (v *Voter) Lost(peer string) {
	if peer == v.following && v.role == follower {
		v.electAt = min(v.electAt, v.awake.Now()+timing.Heartbeat+v.stagger())
		v.following = ""
	}
}

// SetUnfit makes the voter slow to stand, as when it is about to exit.
func (v *Voter) SetUnfit(unfit bool) { v.unfit = unfit }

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
	v.electAt = v.awake.Now() + 2*timing.Heartbeat + v.stagger()
	for _, name := range v.Voters {
		v.Send(name, Message{kind: canvass, seq: v.bid})
	}
}

func (v *Voter) onCanvass(from string, m Message) {
	loyal := v.following != "" && v.following != from && from != v.Name &&
		v.awake.Now()-v.heardAt < timing.Election-2*timing.Heartbeat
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
	v.following = ""
	v.electAt = v.awake.Now() + timing.Election + time.Duration(v.host.Random()%uint64(timing.Election))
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
	v.electAt = v.awake.Now() + timing.Heartbeat + v.stagger()
}
