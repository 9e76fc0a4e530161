package paxos

import (
	"time"

	"github.com/copsedb/copse/cluster/internal/timing"
)

// recovery is the state of a voter that has nothing on disk. It cannot tell
// whether it is new or has forgotten promises, so it asks all the others.
type recovery struct {
	nonce   uint64
	askAt   time.Duration
	answers map[string]Message
	adopted bool // and being saved
	// refusals counts the rounds of answers that were not enough to recover from.
	refusals int
}

// refusalsBeforeWarning lets the voters of a new cluster pick up their first state.
const refusalsBeforeWarning = int(timing.Stall / timing.Heartbeat)

func (v *Voter) tickRecovery() {
	r := v.recovery
	if r.adopted || v.awake.Now() < r.askAt {
		return
	}
	r.askAt = v.awake.Now() + timing.Heartbeat
	for _, name := range v.Voters {
		v.Send(name, Message{kind: recall, seq: r.nonce})
	}
}

func (v *Voter) onRecall(from string, m Message) {
	answer := Message{kind: recalled, seq: m.seq, used: v.Used}
	if v.recovery != nil && !v.recovery.adopted {
		answer.blank = true
		v.Send(from, answer)
		return
	}
	answer.ballot, answer.proposal = v.state.Promised, v.state.Accepted
	v.sendSynced(from, answer)
}

func (v *Voter) onRecalled(from string, m Message) {
	r := v.recovery
	if r.adopted || m.seq != r.nonce {
		return
	}
	if old, seen := r.answers[from]; !seen || !m.blank || old.blank {
		r.answers[from] = m
	}
	if len(r.answers) < len(v.Voters) {
		return
	}
	state, blanks, used := v.gather()
	switch {
	case blanks == len(v.Voters) && !used:
		if v.Name != v.Voters[0] {
			return
		}
		state.Accepted = Proposal{Version: 1, Value: v.Found()}
	case blanks < v.majority():
		// Every majority includes a voter that remembers.
	case blanks < len(v.Voters) && state.Promised == Ballot{}:
		// The cluster is founded and nothing has happened in it yet.
	default:
		// Ask afresh: the answers may predate a founding, or an operator's repair.
		r.nonce = v.host.Random()
		clear(r.answers)
		if r.refusals++; r.refusals == refusalsBeforeWarning {
			v.Logger.Error("a majority of voters has lost its state; bring back an original directory (never an older copy), or reseed the cluster from the newest one")
		}
		return
	}
	r.adopted = true
	v.state, v.dirty = state, true
	v.save()
}

// gather returns the highest promise and the newest proposal among the answers.
func (v *Voter) gather() (state State, blanks int, used bool) {
	for _, name := range v.Voters {
		answer := v.recovery.answers[name]
		used = used || answer.used
		if answer.blank {
			blanks++
		}
		if answer.ballot.compare(state.Promised) > 0 {
			state.Promised = answer.ballot
		}
		if answer.proposal.newerThan(state.Accepted) {
			state.Accepted = answer.proposal
		}
	}
	return state, blanks, used
}
