package etcd

import (
	"slices"
	"time"

	"github.com/copsedb/copse/cluster/internal/timing"
)

// maxReads bounds the confirmed reads that wait for a round.
const maxReads = 64

type pendingRead struct {
	round uint64
	done  func(value string, ok bool)
}

// answers is the most that one voter has said during a spell.
type answers struct {
	round, synced uint64
	at            time.Duration
}

// spell is the state of a writer. Each of its calls to etcd begins a round, which
// ends when a majority has seen the result.
type spell struct {
	// A write moves through these in turn: it is asked for, it is in etcd, and it
	// is on a majority's disks. The last is zero until the inherited value is.
	proposed, stored record
	committed        Copy
	written          func(ok bool) // waits for the write in flight

	begun, answered uint64 // the latest round, and the latest that etcd has answered
	shownAt         time.Duration
	answers         map[string]answers
	reads           []pendingRead
}

func (v *Voter) lead(claimed record) {
	v.role, v.complaint, v.repairing = writer, "", false
	v.terms++
	v.spell = spell{proposed: claimed, stored: claimed, answers: map[string]answers{}}
	for _, name := range v.Voters {
		v.answers[name] = answers{at: v.awake.Now()}
	}
	v.Logger.Debug("leading the config service", "version", claimed.Version)
	v.show()
}

func (v *Voter) stepDown() {
	was := v.spell
	v.role, v.spell = follower, spell{}
	if was.written != nil {
		was.written(false)
	}
	for _, r := range was.reads {
		r.done("", false)
	}
}

// Term is non-zero while this voter is the writer and knows the register's value.
// It differs for each spell.
func (v *Voter) Term() uint64 {
	if v.committed.Version == 0 {
		return 0
	}
	return v.terms
}

// Committed returns the latest value that this writer knows to be committed.
// Another writer may have replaced it.
func (v *Voter) Committed() string { return v.committed.Value }

// Begin starts a write. It returns the current value, and a function that
// replaces it and reports whether the new value is known to be committed. Ok is
// false unless this voter is the writer and has no write in flight.
func (v *Voter) Begin() (value string, commit func(value string, done func(ok bool)), ok bool) {
	if v.Term() == 0 || v.written != nil {
		return "", nil, false
	}
	base := v.stored
	return base.Value, func(value string, done func(bool)) {
		if v.proposed != base {
			done(false)
			return
		}
		v.proposed.Version, v.proposed.Value, v.written = base.Version+1, value, done
		v.callEtcd()
	}, true
}

// ConfirmedRead calls done with a value at least as new as every write that any
// writer had seen committed when the read began.
func (v *Voter) ConfirmedRead(done func(value string, ok bool)) {
	if v.Term() == 0 || len(v.reads) >= maxReads {
		done("", false)
		return
	}
	v.reads = append(v.reads, pendingRead{v.begun + 1, done})
	v.callEtcd()
}

func (v *Voter) awaitsRound() bool {
	return len(v.reads) > 0 && v.reads[len(v.reads)-1].round > v.begun
}

// startRound makes a call after which the key should hold want. If it does not,
// another voter has claimed it or an operator has changed it.
func (v *Voter) startRound(want record, work func() (string, error)) {
	v.begun++
	v.call(work, func(text string) {
		if text != want.encode() {
			v.retire(timing.Heartbeat)
			return
		}
		v.stored, v.answered = want, v.begun
		v.show()
	})
}

func (v *Voter) show() {
	v.shownAt = v.awake.Now()
	v.broadcast(Message{kind: show, round: v.answered, copy: v.stored.Copy})
}

// quorum returns the highest number that a majority of voters has reached.
func (v *Voter) quorum(number func(answers) uint64) uint64 {
	numbers := make([]uint64, len(v.Voters))
	for i, name := range v.Voters {
		numbers[i] = number(v.answers[name])
	}
	slices.Sort(numbers)
	return numbers[len(numbers)-v.majority()]
}

func (v *Voter) onSeen(from string, m Message) {
	if v.role != writer || m.claim != v.claim {
		return
	}
	old := v.answers[from]
	v.answers[from] = answers{max(old.round, m.round), max(old.synced, m.synced), v.awake.Now()}
	if v.quorum(func(a answers) uint64 { return a.synced }) == v.stored.Version && v.committed != v.stored.Copy {
		v.committed = v.stored.Copy
		if done := v.written; done != nil {
			v.written = nil
			done(true)
		}
	}
	ended := v.quorum(func(a answers) uint64 { return a.round })
	for len(v.reads) > 0 && v.reads[0].round <= ended {
		read := v.reads[0]
		v.reads = v.reads[1:]
		read.done(v.committed.Value, true)
	}
}

func (v *Voter) tickWriter() {
	now := v.awake.Now()
	// A writer that can send but not hear would keep the others from electing.
	if heardAt := v.quorum(func(a answers) uint64 { return uint64(a.at) }); now-time.Duration(heardAt) > timing.Election {
		v.retire(timing.Heartbeat)
	} else if now-v.shownAt > timing.Heartbeat {
		v.show()
	}
}
