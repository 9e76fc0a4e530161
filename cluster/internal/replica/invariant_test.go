package replica

import (
	"errors"
	"testing"
	"time"

	"github.com/copsedb/copse/cluster/internal/configservice"
	"github.com/copsedb/copse/cluster/internal/host"
	"github.com/copsedb/copse/cluster/internal/invariant"
	"github.com/copsedb/copse/internal/wal"
)

// failureHost records why a replica stopped. Anything else that it is asked is a fault.
type failureHost struct {
	host.Host
	failure error
}

func (h *failureHost) Fail(err error)     { h.failure = err }
func (h *failureHost) Now() time.Duration { return 0 }

func TestABrokenInvariantStopsTheReplica(t *testing.T) {
	lead := func(r *Replica) { r.becomePrimary([]configservice.Member{{Name: "b"}}) }
	for name, breach := range map[string]func(r *Replica){
		"a commit past the log":              func(r *Replica) { r.advanceCommit(11) },
		"a gap in the log":                   func(r *Replica) { r.accept(wal.Batch{Epoch: 3, First: 12}) },
		"an older epoch's entry":             func(r *Replica) { r.accept(wal.Batch{Epoch: 2, First: 11}) },
		"an unsealed epoch's entry":          func(r *Replica) { r.accept(wal.Batch{Epoch: 4, First: 11}) },
		"a batch that is cut short":          func(r *Replica) { r.accept(wal.Batch{Epoch: 3, First: 11, Count: 1}) },
		"a gap on the disk":                  func(r *Replica) { r.written(&writeJob{batches: []wal.Batch{{First: 12, Count: 1}}}) },
		"an epoch set twice":                 func(r *Replica) { r.setEpoch(3) },
		"an epoch without its seal":          func(r *Replica) { r.setEpoch(4) },
		"two primaries":                      func(r *Replica) { r.onAppend("c", &message{epoch: 3, first: 11}) },
		"an epoch of other members":          func(r *Replica) { r.activate("b", []configservice.Member{{Name: "b"}}) },
		"an epoch whose start is not synced": func(r *Replica) { r.durable--; r.activate("b", nil) },
		"an ack past the log":                func(r *Replica) { lead(r); r.onAck("b", &message{epoch: 3, received: 11}) },
		"a sync of what never came":          func(r *Replica) { lead(r); r.onAck("b", &message{epoch: 3, received: 9, durable: 10}) },
	} {
		h, hard := new(failureHost), hardState{Epoch: 3, Sealed: 3}
		r := &Replica{Options: Options{Name: "a"}, host: h, hard: hard, synced: hard, ready: 3, start: 10, commit: 9, active: true}
		r.last, r.durable, r.backup.primary = wal.Position{Epoch: 3, Index: 10}, 10, "b"
		if breach(r); !errors.Is(h.failure, invariant.ErrBroken) || !r.stopped || r.commit != 9 {
			t.Errorf("%s: the failure is %v, and the commit index %d", name, h.failure, r.commit)
		}
	}
}
