package etcd

import (
	"errors"
	"time"

	"github.com/copsedb/copse/cluster/internal/host"
	"github.com/copsedb/copse/cluster/internal/timing"
)

const (
	// probeEvery is how often a voter that is not the writer reads the key. That
	// keeps its connection ready, and shows a fault before a failover meets it.
	probeEvery = time.Second
	// complainEvery is how often one complaint is repeated in the log.
	complainEvery = 30 * time.Second
)

// logged is what the operator has been told, so that retries do not flood the log.
type logged struct {
	complaint         string
	warnedAt          time.Duration
	outage, repairing bool
}

// callEtcd starts the call that is due, if none is under way.
func (v *Voter) callEtcd() {
	idle := v.awake.Now() - v.calledAt
	switch {
	case v.calling:
	case v.role == candidate:
		v.call(v.Key.Get, v.claimKey)
	case v.role == writer && v.proposed != v.stored:
		old, next := v.stored.encode(), v.proposed
		v.startRound(next, func() (string, error) { return v.Key.Swap(old, next.encode()) })
	case v.role == writer && (v.awaitsRound() || idle > 2*timing.Heartbeat):
		v.startRound(v.stored, v.Key.Get)
	case v.role <= canvasser && idle > probeEvery:
		v.probe()
	}
}

// call passes on what the key holds, unless the voter has stepped down meanwhile.
// An error makes it step down.
func (v *Voter) call(work func() (string, error), then func(text string)) {
	v.calling, v.calledAt = true, v.awake.Now()
	claim, role := v.claim, v.role
	var (
		text string
		err  error
	)
	v.host.Run(host.Bulk, func() { text, err = work() }, func() {
		v.calling = false
		v.noteOutcome(err)
		switch {
		case claim != v.claim || role != v.role:
		case err == nil:
			then(text)
		case role >= candidate:
			v.retire(timing.Election)
		}
		v.callEtcd()
	})
}

func (v *Voter) noteOutcome(err error) {
	if err != nil {
		v.outage = v.complain("etcd cannot be used", err) || v.outage
	} else if v.outage {
		v.outage = false
		v.Logger.Info("etcd answers again")
	}
	v.failing = err != nil
}

// probe is for the operator's sake: the voter acts on nothing that it reads.
func (v *Voter) probe() {
	known, following := v.newest, v.candidacy.Following
	v.call(v.Key.Get, func(text string) {
		found, err := decode(text)
		if err == nil && following != "" && (found.Cluster != known.Cluster || found.Version < known.Version) {
			err = errors.New("the key is not as " + following + " wrote it; do all voters use the same etcd?")
		}
		if err != nil {
			v.refuse(err)
		}
	})
}

func (v *Voter) refuse(err error) { v.complain("the register in etcd is refused", err) }

func (v *Voter) complain(message string, err error) (logged bool) {
	since := v.awake.Now() - v.warnedAt
	if v.complaint != "" && since < complainEvery && (v.complaint == err.Error() || since < probeEvery) {
		return false
	}
	v.complaint, v.warnedAt = err.Error(), v.awake.Now()
	v.Logger.Error(message, "err", err)
	return true
}
