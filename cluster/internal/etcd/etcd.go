// Package etcd keeps the register in one key of an etcd cluster.
//
// The key holds the value and names the voter that may write it. A voter becomes
// that writer, and writes, by compare-and-swap, and confirms a read by a
// linearizable read of the key. A swap whose outcome is unknown ends its spell
// as writer; the next claim changes the key, so the swap cannot land after it.
//
// An operator can delete a key, or restore etcd from a backup, and etcd cannot
// tell that this has happened. So each voter keeps a copy of the newest value
// that it was shown, and nothing from etcd counts until a majority has said that
// it knows of nothing newer. A writer that finds the key behind the copies puts
// the newest back.
package etcd

import (
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/copsedb/copse/cluster/internal/host"
	"github.com/copsedb/copse/cluster/internal/timing"
)

// Key is one key in etcd, whose text is "" if it is missing. Its methods block
// for a bounded time, and are called one at a time, outside the plane.
type Key interface {
	// Get is a linearizable read.
	Get() (string, error)
	// Swap stores next if the key holds old, and returns what it then holds.
	// After an error it may have done so, or may yet.
	Swap(old, next string) (string, error)
}

// Options configures a voter.
type Options struct {
	Name   string
	Voters []string
	Key    Key
	// Copy is what Save last got. Without one, only its Cluster is set, if this
	// node's replica has belonged to one.
	Copy Copy
	// Save makes a copy durable. It is called outside the plane.
	Save func(Copy) error
	// Found returns the id and the first value of a new cluster.
	Found  func() (cluster, value string)
	Send   func(to string, m Message)
	Logger *slog.Logger
}

type role uint8

const (
	follower  role = iota
	canvasser      // asks the voters
	candidate      // reads the key
	claimant       // swaps its name into the key
	writer
)

// Voter is one node's part in the register.
type Voter struct {
	Options
	host  host.Host
	awake timing.Awake

	// newest only ever moves to a higher version, and synced follows it.
	newest      Copy
	synced      uint64
	saving      bool
	savingSince time.Duration
	// shownBy is owed another answer to shown once newest is on disk.
	shownBy string
	shown   Message

	calling  bool // there is one call to etcd at a time
	calledAt time.Duration
	failing  bool // the last call failed
	logged

	role role
	// claim is drawn for each bid. It outlives none, so a late answer finds it changed.
	claim uint64
	terms uint64
	election
	spell
}

// New returns a voter that starts as a follower.
func New(h host.Host, o Options) *Voter {
	v := &Voter{Options: o, host: h, newest: o.Copy, synced: o.Copy.Version}
	v.candidacy = timing.Candidacy{Name: v.Name, Voters: v.Voters, Random: v.host.Random}
	v.candidacy.ElectAt = v.candidacy.Stagger()
	return v
}

func (v *Voter) majority() int { return len(v.Voters)/2 + 1 }

func (v *Voter) broadcast(m Message) {
	m.claim = v.claim
	for _, name := range v.Voters {
		v.Send(name, m)
	}
}

// Tick drives timeouts and retransmission.
func (v *Voter) Tick() {
	v.awake.Advance(v.host.Now())
	switch {
	case v.role == writer:
		v.tickWriter()
	case v.role <= canvasser && v.awake.Now() >= v.candidacy.ElectAt:
		v.startCanvass(canvass)
	}
	v.callEtcd()
}

// Receive handles a message from another voter, or from this one.
func (v *Voter) Receive(from string, m Message) {
	if !slices.Contains(v.Voters, from) {
		return
	}
	switch m.kind {
	case canvass, urge:
		v.onCanvass(from, m)
	case support:
		v.onSupport(from, m)
	case show:
		v.onShow(from, m)
	case seen:
		v.onSeen(from, m)
	case resign:
		if from == v.candidacy.Following && v.role <= canvasser {
			v.startCanvass(urge)
		}
	}
}

// admits reports whether c is this voter's copy, or may replace it.
func (v *Voter) admits(c Copy) bool {
	return c == v.newest || c.Version > v.newest.Version && (v.newest.Cluster == "" || v.newest.Cluster == c.Cluster)
}

// onShow answers for at most one value of each version. So only one can get a
// majority, and as a writer builds only on such a value, those values form one
// history whatever becomes of etcd.
func (v *Voter) onShow(from string, m Message) {
	if !v.admits(m.copy) {
		return
	}
	if from != v.Name && v.role < claimant {
		v.follow(from)
	}
	v.newest, v.shownBy, v.shown = m.copy, from, m
	v.answer()
}

func (v *Voter) answer() {
	m := Message{kind: seen, claim: v.shown.claim, round: v.shown.round}
	if v.synced == v.newest.Version {
		m.synced = v.synced
	} else {
		v.save()
	}
	v.Send(v.shownBy, m)
}

func (v *Voter) save() {
	if v.saving {
		return
	}
	v.saving, v.savingSince = true, v.awake.Now()
	c := v.newest
	var err error
	v.host.Run(host.Log, func() { err = v.Save(c) }, func() {
		if err != nil {
			v.host.Fail(fmt.Errorf("saving voter state: %w", err))
			return
		}
		v.saving, v.synced = false, c.Version
		v.answer()
	})
}

// Stalled reports whether the voter's disk, or its way to etcd, is not working.
func (v *Voter) Stalled() bool {
	now := v.awake.Now()
	return v.failing || v.calling && now-v.calledAt > timing.Stall || v.saving && now-v.savingSince > timing.Stall
}

// Recovering reports whether the voter has no copy on its disk yet.
func (v *Voter) Recovering() bool { return v.synced == 0 }

// WeakRead returns the newest value that this voter was shown. It may be stale,
// or never be committed.
func (v *Voter) WeakRead() string { return v.newest.Value }
