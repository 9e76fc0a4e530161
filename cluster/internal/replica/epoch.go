package replica

import (
	"fmt"
	"slices"

	"github.com/copsedb/copse/cluster/internal/configservice"
)

// SetView tells the replica what the control plane now knows.
func (r *Replica) SetView(view View) {
	if r.stopped {
		return
	}
	now := r.host.Now()
	old := r.view
	r.view = view
	r.obey()
	if now >= old.Lease && now < view.Lease {
		r.observer.Unblocked()
	}
	if old.Config != view.Config {
		r.report()
	}
}

// obey takes whatever step the view calls for.
func (r *Replica) obey() {
	config := r.view.Config
	if config == nil || !r.started {
		return
	}
	if config.Reserved > r.hard.Sealed || r.hard.Cluster == "" {
		r.seal(config)
	}
	plan := r.view.Plan
	switch {
	case r.active || r.machine == nil || r.synced.Sealed != config.Reserved || r.hard.Sealed != config.Reserved:
	case config.Settled() && r.ready == config.Epoch:
		r.activate(config.Primary, config.Members)
	case config.Settled():
		r.follow(config.Primary, config.Epoch, false)
	case plan.Epoch != config.Reserved || r.hard.Epoch == plan.Epoch || !slices.Contains(plan.Members, r.member()):
	case plan.Source == r.member():
		r.setEpoch(plan.Epoch)
	default:
		r.follow(plan.Source.Name, plan.Epoch, true)
	}
}

// seal ends this replica's part in every epoch below the reserved one. Nothing
// more can commit in them, since a commit needs every member.
func (r *Replica) seal(config *configservice.Config) {
	if r.primary != nil {
		r.closeBatch()
	}
	if r.abandonLong() {
		r.restore()
	}
	r.active, r.primary, r.backup = false, nil, backup{}
	r.waiting, r.waitingBytes = nil, 0
	r.stopFetching()
	r.hard.Cluster, r.hard.Sealed = config.Cluster, max(r.hard.Sealed, config.Reserved)
	hard := r.hard
	r.runLog(func() error {
		if err := hard.save(r.log); err != nil {
			return fmt.Errorf("sealing for epoch %d: %w", hard.Sealed, err)
		}
		return nil
	}, func() {
		r.synced = hard
		r.trimTail()
		r.obey()
	})
}

// setEpoch is the last step of setting the state, once the log equals the
// source's. The epoch is recorded after the entries, so that a crash between
// the two leaves a replica that claims no more than it has.
func (r *Replica) setEpoch(epoch uint64) {
	if epoch != r.synced.Sealed || epoch <= r.hard.Epoch || epoch <= r.last.Epoch {
		r.broken("epoch %d is set after epoch %d, on a log of epoch %d that is sealed for %d",
			epoch, r.hard.Epoch, r.last.Epoch, r.synced.Sealed)
		return
	}
	r.stopFetching()
	r.hard.Epoch = epoch
	hard, start, trimmed := r.hard, r.last.Index, r.trimmed
	r.runLog(func() error {
		err := hard.save(r.log)
		if err == nil && trimmed {
			err = r.log.ClearTrimmed()
		}
		if err != nil {
			return fmt.Errorf("entering epoch %d: %w", epoch, err)
		}
		return nil
	}, func() {
		r.synced, r.trimmed = hard, false
		r.ready, r.start = epoch, start
		r.obey()
	})
}

// awaits reports whether the replica lacks only the news that epoch is live.
func (r *Replica) awaits(epoch uint64) bool {
	return !r.active && epoch > 0 && epoch == r.ready && epoch == r.hard.Sealed
}

// activate enters an epoch that has gone live. Every member has synced the log
// that it began with, so all of that is committed.
func (r *Replica) activate(primary string, members []configservice.Member) {
	switch {
	case members != nil && !slices.Contains(members, r.member()):
		r.broken("epoch %d is entered by a node that is no member", r.ready)
		return
	case r.last.Index != r.start || r.durable != r.start:
		r.broken("epoch %d starts at entry %d, and %d of %d are synced", r.ready, r.start, r.durable, r.last.Index)
		return
	}
	r.active, r.backup = true, backup{primary: primary}
	if primary == r.Name {
		r.becomePrimary(members)
	}
	r.observer.Activated()
	r.advanceCommit(r.start)
	if r.primary != nil && r.machine != nil {
		r.markFormat()
	}
}
