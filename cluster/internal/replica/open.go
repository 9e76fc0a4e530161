package replica

import (
	"encoding/json"
	"errors"
	"fmt"
	"iter"

	"github.com/copsedb/copse/cluster/internal/host"
	"github.com/copsedb/copse/cluster/internal/timing"
	"github.com/copsedb/copse/internal/exactlyonce"
	"github.com/copsedb/copse/internal/version"
	"github.com/copsedb/copse/internal/wal"
	"github.com/copsedb/copse/statemachine"
)

// hardState is what a replica keeps on disk beside its log.
type hardState struct {
	Node    string `json:"node"`
	Cluster string `json:"cluster"`
	Disk    uint64 `json:"disk"`
	// Epoch is zero for a log that no epoch has vouched for.
	Epoch  uint64 `json:"epoch"`
	Sealed uint64 `json:"sealed"`
}

func (s hardState) save(log *wal.Log) error {
	data, err := json.Marshal(s)
	if err != nil {
		return err
	}
	return log.SaveState(data)
}

func loadHardState(log *wal.Log) (hardState, error) {
	var s hardState
	if data := log.State(); len(data) > 0 {
		if err := json.Unmarshal(data, &s); err != nil {
			return s, fmt.Errorf("decoding the replica's state: %w", err)
		}
	}
	return s, nil
}

func isCorrupt(err error) bool {
	var corrupt *wal.CorruptError
	return errors.As(err, &corrupt)
}

// Open recovers the log. The replica does nothing until Start.
func Open(h host.Host, o Options) (*Replica, error) {
	r := &Replica{Options: o, host: h, boot: h.Random(), format: version.OldestFormat}
	blank := hardState{Node: o.Name, Disk: h.Random()}
	log, hard, err := o.openLog(blank)
	if o.Refill && isCorrupt(err) {
		log, hard, err = o.replaceLog(blank, err)
	}
	if err != nil {
		return nil, err
	}
	r.log, r.hard, r.synced = log, hard, hard
	r.adopt(inspect(log))
	r.fetch.id = h.Random()
	r.write.work, r.write.done = r.appendBatches, r.appended
	if r.trimmed {
		o.Logger.Warn("the end of the log was damaged and has been trimmed", "last", r.last.Index)
	}
	return r, nil
}

func (o *Options) openLog(blank hardState) (*wal.Log, hardState, error) {
	log, err := wal.Open(o.FS, o.Dir, o.Limits.logOptions())
	if err != nil {
		return nil, blank, err
	}
	hard, err := loadHardState(log)
	switch {
	case err != nil:
	case hard.Disk == 0:
		hard = blank
		err = hard.save(log)
	case hard.Node != o.Name && hard.Node != "":
		err = fmt.Errorf("%s belongs to node %q, not %q", o.Dir, hard.Node, o.Name)
	}
	if err != nil {
		return nil, blank, errors.Join(err, log.Close())
	}
	hard.Node = o.Name
	return log, hard, nil
}

func (o *Options) setAside(damage error) error {
	aside, err := wal.SetAside(o.FS, o.Dir)
	if err != nil {
		return fmt.Errorf("setting aside the log after %w: %w", damage, err)
	}
	o.Logger.Error("the log is damaged; this node refills from its peers", "err", damage, "kept", aside)
	return nil
}

func (o *Options) replaceLog(blank hardState, damage error) (*wal.Log, hardState, error) {
	if err := o.setAside(damage); err != nil {
		return nil, blank, err
	}
	return o.openLog(blank)
}

// Cluster returns the id of the cluster that the log belongs to, if any.
func (r *Replica) Cluster() string { return r.hard.Cluster }

// Close closes the log. No job may be running.
func (r *Replica) Close() error {
	if r.log == nil {
		return nil
	}
	return r.log.Close()
}

// Reseed frees the log in dir from its node name and cluster, so that a new
// cluster can be founded on it.
func Reseed(fs wal.FS, dir string) (err error) {
	log, err := wal.Open(fs, dir, DefaultLimits().logOptions())
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, log.Close()) }()
	hard, err := loadHardState(log)
	if err != nil {
		return err
	}
	if hard.Epoch == 0 {
		return fmt.Errorf("%s holds no complete copy of any cluster's data", dir)
	}
	hard.Node, hard.Cluster = "", ""
	return hard.save(log)
}

// load builds the machine anew from the files, after change, if any, has
// altered them. It runs outside the plane, which has no machine meanwhile. A change
// that finds the disk full leaves them as they were, for the fetcher to try again.
func (r *Replica) load(change func() error) {
	r.abortCapture()
	r.machine = nil
	var (
		machine *exactlyonce.Machine
		state   logState
		refusal error
		hard    = r.hard
		blank   = hardState{Node: r.Name, Cluster: r.hard.Cluster, Disk: r.host.Random()}
		// Only before it has been heard from may a boot change its disk.
		refill = r.Refill && !r.started
	)
	r.runLog(func() (err error) {
		if change != nil {
			if refusal = change(); refusal != nil && !noSpace(refusal) {
				return refusal
			}
		}
		machine, err = r.replay()
		if refill && isCorrupt(err) {
			damage := errors.Join(err, r.log.Close())
			if r.log, hard, err = r.replaceLog(blank, damage); err == nil {
				machine = r.NewMachine()
			}
		}
		if err == nil {
			state = inspect(r.log)
		}
		return err
	}, func() {
		if !r.started {
			// The files that Open took the commit index from may have been set aside.
			r.hard, r.synced, r.commit, r.started = hard, hard, 0, true
		}
		if refusal != nil {
			r.Logger.Error("no room to change the log", "err", refusal)
			r.fetch.nextAt = r.awake.Now() + timing.Stall
		}
		r.machine = machine
		r.adopt(state)
		if r.commit > r.last.Index {
			r.broken("entry %d is committed, and the log that was loaded ends at %d", r.commit, r.last.Index)
		}
		if r.noteFormat(); r.stopped {
			return
		}
		r.OnReload()
		r.obey()
		r.unblock()
	})
}

func (r *Replica) noteLoaded() {
	if !r.loaded.Load() {
		r.loaded.Store(true)
	}
}

func (r *Replica) replay() (*exactlyonce.Machine, error) {
	machine := r.NewMachine()
	call := statemachine.Call{Index: r.log.Snapshot().Index}
	err := r.log.Load(func(records iter.Seq[[]byte]) error {
		call.Elapsed = r.host.Now()
		return machine.SetState(&call, func(yield func([]byte) bool) {
			for record := range records {
				if r.noteLoaded(); !yield(record) {
					return
				}
			}
		})
	}, func(b wal.Batch) error {
		r.noteLoaded()
		call.Elapsed = r.host.Now()
		for index, entry := range entries(b) {
			applyEntry(machine, &call, index, entry)
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("loading the state: %w", err)
	}
	return machine, nil
}
