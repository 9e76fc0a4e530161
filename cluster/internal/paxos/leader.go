package paxos

import (
	"slices"
	"time"

	"github.com/copsedb/copse/cluster/internal/timing"
)

// maxReads bounds the confirmed reads waiting for a majority.
const maxReads = 64

type pendingRead struct {
	round uint64
	done  func(value string, ok bool)
}

type leadership struct {
	// committed is the latest proposal known to be chosen under this ballot. Its
	// Version is zero until the value inherited from phase 1 has been.
	committed Proposal
	written   func(ok bool) // waits for the write in flight
	versions  map[string]uint64

	round       uint64
	roundAt     time.Duration
	rounds      map[string]uint64 // the latest that each voter confirmed
	settled     uint64            // the latest that a majority confirmed
	confirmedAt time.Duration
	resentAt    time.Duration
	reads       []pendingRead
}

func (v *Voter) lead(inherited Proposal) {
	v.role = leader
	v.leadership = leadership{versions: map[string]uint64{}, rounds: map[string]uint64{}, confirmedAt: v.awake.Now()}
	v.Logger.Debug("leading the config service", "ballot", v.state.Promised.Round)
	v.propose(inherited.Version+1, inherited.Value)
	v.startRound()
}

func (v *Voter) stepDown() {
	was := v.leadership
	v.role, v.leadership = follower, leadership{}
	if was.written != nil {
		was.written(false)
	}
	for _, r := range was.reads {
		r.done("", false)
	}
}

// Term is non-zero while this voter leads and knows the register's value. It
// differs for each spell of leadership.
func (v *Voter) Term() uint64 {
	if v.role != leader || v.committed.Version == 0 {
		return 0
	}
	return v.state.Promised.Round
}

// Begin starts a write. It returns the current value, and a function that
// replaces it and reports whether the new value is known to be committed. Ok is
// false unless this voter leads and has no write in flight.
func (v *Voter) Begin() (value string, commit func(value string, done func(ok bool)), ok bool) {
	if v.Term() == 0 || v.written != nil {
		return "", nil, false
	}
	base := v.committed
	return base.Value, func(value string, done func(bool)) {
		if v.committed != base || v.written != nil {
			done(false)
			return
		}
		v.written = done
		v.propose(base.Version+1, value)
	}, true
}

// propose is phase 2.
func (v *Voter) propose(version uint64, value string) {
	v.state.Accepted = Proposal{v.state.Promised, version, value}
	v.dirty = true
	v.sendProposal()
}

func (v *Voter) sendProposal() {
	v.resentAt = v.awake.Now()
	for _, name := range v.Voters {
		if v.versions[name] < v.state.Accepted.Version {
			v.sendSynced(name, Message{kind: accept, ballot: v.state.Promised, proposal: v.state.Accepted})
		}
	}
}

// quorum returns the highest number that a majority of voters has reached.
func (v *Voter) quorum(reached map[string]uint64) uint64 {
	numbers := make([]uint64, len(v.Voters))
	for i, name := range v.Voters {
		numbers[i] = reached[name]
	}
	slices.Sort(numbers)
	return numbers[len(numbers)-v.majority()]
}

func (v *Voter) onAccepted(from string, m Message) {
	if v.role != leader || m.ballot != v.state.Promised {
		return
	}
	v.versions[from] = max(v.versions[from], m.seq)
	if v.committed == v.state.Accepted || v.quorum(v.versions) < v.state.Accepted.Version {
		return
	}
	v.committed = v.state.Accepted
	if done := v.written; done != nil {
		v.written = nil
		done(true)
	}
}

// Committed returns the latest value that this leader knows to be committed.
// Another leader may have replaced it.
func (v *Voter) Committed() string { return v.committed.Value }

// ConfirmedRead calls done with a value at least as new as every write that any
// leader had seen committed when the read began.
func (v *Voter) ConfirmedRead(done func(value string, ok bool)) {
	if v.Term() == 0 || len(v.reads) >= maxReads {
		done("", false)
		return
	}
	v.reads = append(v.reads, pendingRead{v.round + 1, done})
	v.startRound()
}

func (v *Voter) startRound() {
	v.round++
	v.roundAt = v.awake.Now()
	for _, name := range v.Voters {
		v.Send(name, Message{kind: confirm, ballot: v.state.Promised, seq: v.round})
	}
}

func (v *Voter) onConfirmed(from string, m Message) {
	if v.role != leader || m.ballot != v.state.Promised {
		return
	}
	v.rounds[from] = max(v.rounds[from], m.seq)
	settled := v.quorum(v.rounds)
	if settled <= v.settled {
		return
	}
	v.settled, v.confirmedAt = settled, v.awake.Now()
	for len(v.reads) > 0 && v.reads[0].round <= settled {
		read := v.reads[0]
		v.reads = v.reads[1:]
		read.done(v.committed.Value, true)
	}
}

func (v *Voter) tickLeader() {
	now := v.awake.Now()
	// A leader that can send but not hear would keep the others from electing.
	if now-v.confirmedAt > timing.Election {
		v.stepDown()
		v.candidacy.ElectAt = now + timing.Heartbeat + v.candidacy.Stagger()
		return
	}
	if now-v.roundAt > timing.Heartbeat {
		v.startRound()
	}
	if now-v.resentAt >= timing.Resend && !v.saving {
		v.sendProposal()
	}
}
