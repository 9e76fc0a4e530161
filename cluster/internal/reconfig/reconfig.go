// Package reconfig moves a cluster from one epoch to the next.
//
// The steps are the Grove paper's: reserve an epoch, seal, set the state of the
// new members, write the config, become primary. The coordinator runs on the
// config service's leader. It sends no commands: it publishes the config and a
// plan, and reads each step's completion from the nodes' reports. It keeps
// nothing on disk, since any leader that finds a reservation which is not its
// own simply starts again under a higher epoch.
package reconfig

import (
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/copsedb/copse/cluster/internal/configservice"
	"github.com/copsedb/copse/cluster/internal/health"
	"github.com/copsedb/copse/cluster/internal/host"
	"github.com/copsedb/copse/cluster/internal/replica"
	"github.com/copsedb/copse/cluster/internal/timing"
)

// Options configures a coordinator.
type Options struct {
	Voters      []string
	MinReplicas int
	Service     *configservice.Service
	Health      *health.Table
	// Publish tells every node the current config and plan.
	Publish func()
	Logger  *slog.Logger
}

// attempt is one try at a new epoch.
type attempt struct {
	choice
	epoch   uint64
	format  int
	wanted  string // the primary that an operator asked for
	sealing []configservice.Member
	plan    replica.Plan // its Epoch is zero until all have sealed

	progress   uint64
	progressAt time.Duration
}

// Coordinator decides when a new epoch is needed, and brings it about.
type Coordinator struct {
	Options
	host host.Host

	term    uint64
	writing bool
	attempt *attempt
	// stoppedAt says, for each departing member, since when this coordinator has
	// known that it is granted no leases.
	stoppedAt map[string]time.Duration
	obstacle  string
}

// New returns a coordinator that acts whenever its node runs the config service.
func New(h host.Host, o Options) *Coordinator { return &Coordinator{Options: o, host: h} }

// Plan returns the plan of the reconfiguration under way, if it has one yet.
func (c *Coordinator) Plan() replica.Plan {
	if c.attempt == nil || c.term != c.Service.Term() {
		return replica.Plan{}
	}
	return c.attempt.plan
}

// Step takes the next step, if one is possible. It is called after each report
// and on each tick.
func (c *Coordinator) Step() {
	config := c.current()
	switch {
	case config == nil || c.writing:
	case c.attempt == nil:
		c.consider(config, "")
	default:
		c.advance(config, c.attempt)
	}
}

// current returns the config if this node leads, and forgets all that was done
// under an earlier term: another leader may have acted in between.
func (c *Coordinator) current() *configservice.Config {
	if term := c.Service.Term(); term != c.term {
		c.term, c.writing, c.attempt, c.stoppedAt, c.obstacle = term, false, nil, nil, ""
		if term != 0 {
			c.Publish()
		}
	}
	config, _ := c.Service.GetConfig()
	return config
}

// write returns the completion of a write to the register.
func (c *Coordinator) write(then func()) func(bool) {
	c.writing = true
	term := c.term
	return func(ok bool) {
		if term != c.term {
			return
		}
		c.writing = false
		if !ok {
			c.attempt, c.stoppedAt = nil, nil
			return
		}
		then()
		c.Publish()
	}
}

func (c *Coordinator) blocked(obstacle string) {
	// At start-up the others have simply not been heard from yet.
	if obstacle != c.obstacle && c.Health.Now() > timing.Stall {
		c.obstacle = obstacle
		c.Logger.Warn("cannot start a new epoch", "reason", obstacle)
	}
}

// consider reserves an epoch if the live one will not do.
func (c *Coordinator) consider(config *configservice.Config, wanted string) {
	if c.unheard(config) {
		return
	}
	next, ok := c.choose(config)
	if !ok {
		c.blocked("too few nodes are ready: " + next.reason())
		return
	}
	format := c.format(config)
	rises := format > config.DataFormat() && config.Epoch > 0
	if rises {
		next.reasons = append(next.reasons, fmt.Sprint("every node knows data format ", format))
	}
	switch {
	case wanted != "":
		next.reasons = append(next.reasons, "failover to "+wanted+" was requested")
	case !rises && config.Settled() && slices.Equal(next.members, config.Members):
		return
	case len(next.reasons) == 0:
		next.reasons = []string{"an earlier reconfiguration did not finish"}
	}
	a := &attempt{choice: next, epoch: config.Reserved + 1, format: format, wanted: wanted, sealing: c.participants(config, &next, false)}
	if _, ok := c.source(config, a.sealing); !ok {
		a.sealing = c.participants(config, &next, true)
	}
	if _, ok := c.source(config, a.sealing); !ok {
		c.blocked("no member of the last epoch can vouch for the whole log")
		return
	}
	for _, m := range a.sealing {
		// A reseeded log brings the epochs of its former cluster with it.
		report, _ := c.Health.Report(m.Name)
		a.epoch = max(a.epoch, report.Sealed+1)
	}
	c.obstacle = ""
	c.reserve(config, a)
}

// unheard reports whether this node started too recently to judge some member.
func (c *Coordinator) unheard(config *configservice.Config) bool {
	return c.Health.Now() < timing.Suspect && slices.ContainsFunc(config.Members, func(m configservice.Member) bool {
		report, _ := c.Health.Report(m.Name)
		return report.Seq == 0
	})
}

func (c *Coordinator) reserve(config *configservice.Config, a *attempt) {
	var departing []string
	for _, old := range config.Members {
		if !slices.ContainsFunc(a.members, func(m configservice.Member) bool { return m.Name == old.Name && m.Disk == old.Disk }) {
			departing = append(departing, old.Name)
		}
	}
	c.Service.ReserveEpoch(config, a.epoch, a.format, departing, c.write(func() {
		stoppedAt := map[string]time.Duration{}
		for _, name := range departing {
			at, already := c.stoppedAt[name]
			if !already {
				at = c.host.Now()
			}
			stoppedAt[name] = at
		}
		c.attempt, c.stoppedAt, a.progressAt = a, stoppedAt, c.Health.Now()
		c.Logger.Debug("reserved an epoch", "epoch", a.epoch, "reason", a.reason())
	}))
}

func (c *Coordinator) advance(config *configservice.Config, a *attempt) {
	awaited, ok := c.awaited(a)
	switch {
	case !ok:
		c.attempt = nil
	case len(awaited) > 0:
		c.watch(a, awaited)
	case a.plan.Epoch == 0:
		source, ok := c.source(config, a.sealing)
		if !ok {
			c.attempt = nil
			return
		}
		a.plan = replica.Plan{Epoch: a.epoch, Source: source, Members: a.members}
		a.progressAt = c.Health.Now()
		c.Publish()
	case c.leasesEnded(config):
		c.Service.TryWriteConfig(config, a.epoch, a.members, c.primary(config, a), a.reason(), c.write(func() {
			c.attempt, c.stoppedAt = nil, nil
		}))
	}
}

// awaited lists the nodes that have yet to take the current step. Ok is false
// if one that the attempt needs has failed.
func (c *Coordinator) awaited(a *attempt) (awaited []string, ok bool) {
	needed := a.sealing
	if a.plan.Epoch != 0 {
		needed = a.members
	}
	for _, m := range needed {
		report, _ := c.Health.Report(m.Name)
		if c.gone(m) {
			return nil, false
		}
		done := report.Sealed == a.epoch && !report.Loading
		if a.plan.Epoch != 0 {
			done = report.Epoch == a.epoch
		}
		if !done {
			awaited = append(awaited, m.Name)
		}
	}
	return awaited, len(awaited) == 0 || a.plan.Epoch == 0 || !c.gone(a.plan.Source)
}

func (c *Coordinator) gone(m configservice.Member) bool {
	report, alive := c.Health.Report(m.Name)
	return !alive || report.Member != m || report.Stalled
}

// watch gives up on an attempt in which nothing moves, and blames a node for it,
// so that the next attempt goes another way if there is one.
func (c *Coordinator) watch(a *attempt, awaited []string) {
	now := c.Health.Now()
	progress := uint64(len(awaited))
	for _, name := range append(awaited[:len(awaited):len(awaited)], a.plan.Source.Name) {
		report, _ := c.Health.Report(name)
		progress += report.Progress << 8
		if report.Loading || report.Busy > 2*timing.Heartbeat && report.Busy < timing.Busy {
			a.progressAt = now
		}
	}
	if progress != a.progress {
		a.progress, a.progressAt = progress, now
	}
	if now-a.progressAt <= timing.Stall+timing.Resend {
		return
	}
	// A transfer that stalls may be the fault of either end.
	if a.plan.Epoch != 0 && c.host.Random()%2 == 0 {
		awaited = []string{a.plan.Source.Name}
	}
	c.Logger.Warn("a reconfiguration is stuck and starts again", "epoch", a.epoch, "blamed", awaited)
	for _, name := range awaited {
		c.Health.Blame(name)
	}
	c.attempt = nil
}

// leasesEnded reports whether every departing member has handed its lease back
// or must have seen it run out.
func (c *Coordinator) leasesEnded(config *configservice.Config) bool {
	for _, name := range config.Departing {
		old, _ := config.Member(name)
		report, _ := c.Health.Report(name)
		// On another disk it is another process, and the old one may still run.
		returned := report.Member.Disk == old.Disk && report.Seen == config.Reserved
		if !returned && c.host.Now()-c.stoppedAt[name] < timing.LeaseWait {
			return false
		}
	}
	return true
}
