// Package paxos replicates one small register among a fixed set of voters.
//
// As in the Grove paper, a leader replicates the whole value on each write, so
// there is no log. Beyond the paper, voters elect the leader themselves, reads
// can be confirmed by a majority without a disk write, and a voter that lost
// its disk recovers from the others.
//
// A voter sends nothing that depends on its state before that state is synced,
// and that goes for its messages to itself too.
package paxos

import (
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/copsedb/copse/cluster/internal/host"
	"github.com/copsedb/copse/cluster/internal/invariant"
	"github.com/copsedb/copse/cluster/internal/timing"
)

// Options configures a voter.
type Options struct {
	Name   string
	Voters []string // the same, in the same order, on every voter
	Store  Store
	// State is what Store.Load returned.
	State *State
	// Used says that this node's replica has belonged to a cluster, which
	// forbids founding another.
	Used bool
	// Found returns the register's first value.
	Found  func() string
	Send   func(to string, m Message)
	Logger *slog.Logger
}

type role uint8

const (
	follower role = iota
	canvasser
	candidate
	leader
)

type envelope struct {
	to string
	m  Message
}

// Voter is one node's part in the register.
type Voter struct {
	Options
	host  host.Host
	awake timing.Awake

	state    State
	recovery *recovery // non-nil while this voter has no state

	// held waits for the next save, and releasing for the one under way.
	held, releasing []envelope
	dirty, saving   bool
	savingSince     time.Duration

	role role
	election
	leadership
}

// maxHeld bounds the messages waiting on a slow disk. Dropping one is safe.
const maxHeld = 256

// New returns a voter that starts as a follower.
func New(h host.Host, o Options) *Voter {
	v := &Voter{Options: o, host: h}
	if o.State != nil {
		v.state = *o.State
	} else {
		v.recovery = &recovery{nonce: h.Random(), answers: map[string]Message{}}
	}
	v.candidacy = timing.Candidacy{Name: v.Name, Voters: v.Voters, Random: v.host.Random}
	v.candidacy.ElectAt = v.candidacy.Stagger()
	return v
}

func (v *Voter) majority() int { return len(v.Voters)/2 + 1 }

// Tick drives timeouts and retransmission.
func (v *Voter) Tick() {
	v.awake.Advance(v.host.Now())
	switch {
	case v.recovery != nil:
		v.tickRecovery()
	case v.role == leader:
		v.tickLeader()
	case v.awake.Now() >= v.candidacy.ElectAt:
		v.startCanvass()
	}
}

// Receive handles a message from another voter, or from this one.
func (v *Voter) Receive(from string, m Message) {
	if !slices.Contains(v.Voters, from) {
		return
	}
	switch {
	case m.kind == recall:
		v.onRecall(from, m)
		return
	case v.recovery != nil:
		if m.kind == recalled {
			v.onRecalled(from, m)
		}
		return
	}
	switch m.kind {
	case canvass:
		v.onCanvass(from, m)
	case support:
		v.onSupport(from, m)
	case prepare, accept, confirm:
		v.vote(from, m)
	case promise:
		v.onPromise(from, m)
	case accepted:
		v.onAccepted(from, m)
	case confirmed:
		v.onConfirmed(from, m)
	case reject:
		v.onReject(m)
	case resign:
		if m.ballot == v.state.Promised && v.role != leader {
			v.campaign()
		}
	}
}

// vote is the acceptor.
func (v *Voter) vote(from string, m Message) {
	if m.ballot.compare(v.state.Promised) < 0 {
		v.Send(from, Message{kind: reject, ballot: v.state.Promised})
		return
	}
	if m.ballot != v.state.Promised {
		v.state.Promised = m.ballot
		v.dirty = true
	}
	if from != v.Name {
		v.follow(from)
	}
	switch m.kind {
	case prepare:
		v.sendSynced(from, Message{kind: promise, ballot: m.ballot, proposal: v.state.Accepted})
	case accept:
		if have := v.state.Accepted; m.proposal.Ballot == have.Ballot && m.proposal.Version == have.Version && m.proposal != have {
			v.host.Fail(invariant.Broken("ballot %v proposes two values as version %d", have.Ballot, have.Version))
			return
		}
		if m.proposal.newerThan(v.state.Accepted) {
			v.state.Accepted = m.proposal
			v.dirty = true
		}
		v.sendSynced(from, Message{kind: accepted, ballot: m.ballot, seq: m.proposal.Version})
	case confirm:
		// This says only that no higher promise was made, which no crash can undo.
		v.Send(from, Message{kind: confirmed, ballot: m.ballot, seq: m.seq})
		v.save()
	}
}

// sendSynced sends m once the state as it is now is on disk.
func (v *Voter) sendSynced(to string, m Message) {
	if !v.dirty && !v.saving {
		v.Send(to, m)
		return
	}
	queue := &v.releasing
	if v.dirty {
		queue = &v.held
	}
	if len(*queue) < maxHeld {
		*queue = append(*queue, envelope{to, m})
	}
	v.save()
}

func (v *Voter) save() {
	if v.saving || !v.dirty {
		return
	}
	v.saving, v.dirty, v.savingSince = true, false, v.awake.Now()
	v.releasing, v.held = v.held, nil
	state := v.state
	state.Voters = v.Voters
	var err error
	v.host.Run(host.Log, func() { err = v.Store.save(state) }, func() {
		if err != nil {
			v.host.Fail(fmt.Errorf("saving voter state: %w", err))
			return
		}
		v.saving = false
		if v.recovery != nil {
			v.recovery = nil
			v.candidacy.ElectAt = v.awake.Now() + v.candidacy.Stagger()
		}
		for _, e := range v.releasing {
			v.Send(e.to, e.m)
		}
		v.releasing = nil
		v.save()
	})
}

// Stalled reports whether a save has been waiting on the disk for too long.
func (v *Voter) Stalled() bool {
	return v.saving && v.awake.Now()-v.savingSince > timing.Stall
}

// Recovering reports whether the voter is still without state, and cannot vote.
func (v *Voter) Recovering() bool { return v.recovery != nil }

// WeakRead returns the latest value that this voter has accepted. It may be
// stale, or never be committed.
func (v *Voter) WeakRead() string { return v.state.Accepted.Value }
