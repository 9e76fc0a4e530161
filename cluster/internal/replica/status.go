package replica

import (
	"time"

	"github.com/copsedb/copse/cluster/internal/configservice"
	"github.com/copsedb/copse/cluster/internal/timing"
	"github.com/copsedb/copse/internal/codec"
	"github.com/copsedb/copse/internal/wal"
)

// View is what the control plane knows.
type View struct {
	// Config is a committed configuration, never older than in an earlier View.
	Config *configservice.Config
	// Lease is when this boot's lease runs out, on the node's monotonic clock.
	Lease time.Duration
	Plan  Plan
	// Slow says that some member is in a long command, and will answer after it.
	Slow bool
}

// Plan tells the members of a reserved epoch whose log to take.
type Plan struct {
	Epoch  uint64
	Source configservice.Member
	// Members names boots, so that a plan which arrives late cannot give a node
	// that has since lost its disk an epoch whose writes it no longer has.
	Members []configservice.Member
}

// Code encodes or decodes p.
func (p *Plan) Code(c *codec.Coder) {
	c.Uint(&p.Epoch)
	p.Source.Code(c)
	codec.List(c, &p.Members, (*configservice.Member).Code)
}

// Digest is a checksum of the whole state just after one entry.
type Digest struct {
	Index, Sum uint64
}

// Status is what a replica tells the control plane.
type Status struct {
	Member configservice.Member

	// Epoch is the last for which the state was set, and Sealed the lowest that
	// the replica will still take part in. Both are on disk.
	Epoch, Sealed uint64
	// Seen is the Reserved of the latest View. If that view had the node
	// departing, it has given up its lease.
	Seen uint64
	// Last is the end of the log. All of it is on disk if the replica is sealed.
	Last   wal.Position
	Commit uint64
	// Trimmed says that recovery cut damaged bytes, which may have been acknowledged.
	Trimmed bool

	Loading  bool
	Stalled  bool // the disk has stopped answering
	Full     bool // the disk has no room for more log
	Fetching bool // a peer has recently fed it
	CaughtUp bool // it is not a member, and is just behind the primary
	// Progress rises with each step of a transfer.
	Progress uint64
	// Silent lists the backups that this primary cannot get through to.
	Silent []string

	Digest Digest
}

// Code encodes or decodes s.
func (s *Status) Code(c *codec.Coder) {
	s.Member.Code(c)
	for _, v := range [...]*uint64{&s.Epoch, &s.Sealed, &s.Seen, &s.Last.Epoch, &s.Last.Index, &s.Commit, &s.Progress, &s.Digest.Index, &s.Digest.Sum} {
		c.Uint(v)
	}
	for _, v := range [...]*bool{&s.Trimmed, &s.Loading, &s.Stalled, &s.Full, &s.Fetching, &s.CaughtUp} {
		c.Bool(v)
	}
	c.Strings(&s.Silent)
}

func (r *Replica) member() configservice.Member {
	return configservice.Member{Name: r.Name, Disk: r.hard.Disk, Boot: r.boot}
}

// Status describes the replica now.
func (r *Replica) Status() Status {
	now := r.awake.Now()
	s := Status{
		Member:   r.member(),
		Epoch:    r.synced.Epoch,
		Sealed:   r.synced.Sealed,
		Last:     r.last,
		Commit:   r.commit,
		Trimmed:  r.trimmed,
		Loading:  r.machine == nil,
		Stalled:  r.stalled(),
		Full:     r.full,
		Fetching: r.fetch.from != "" && r.fetch.answered && now-r.fetch.answeredAt < timing.Stall,
		CaughtUp: r.caughtUp(),
		Progress: r.fetch.progress,
		Digest:   r.digest,
	}
	if r.view.Config != nil {
		s.Seen = r.view.Config.Reserved
	}
	if r.primary != nil {
		s.Silent = r.silentBackups()
	}
	return s
}

func (r *Replica) report() {
	if !r.stopped {
		r.Report(r.Status())
	}
}

// View returns the latest view.
func (r *Replica) View() View { return r.view }
