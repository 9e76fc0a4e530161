package reconfig

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/copsedb/copse/cluster/internal/configservice"
	"github.com/copsedb/copse/cluster/internal/health"
	"github.com/copsedb/copse/internal/version"
)

// choice is a proposed membership, and why it should replace the live one.
type choice struct {
	members []configservice.Member
	reasons []string
}

func (c *choice) has(name string) bool {
	return slices.ContainsFunc(c.members, func(m configservice.Member) bool { return m.Name == name })
}

func (c *choice) reason() string { return strings.Join(c.reasons, "; ") }

// candidates lists the nodes that should be members when all is well.
func (c *Coordinator) candidates(config *configservice.Config) []string {
	names := slices.Clone(c.Voters)
	for _, r := range config.Replicas {
		if !r.Removed {
			names = append(names, r.Name)
		}
	}
	return names
}

// choose picks the members of the next epoch. Ok is false if too few are fit.
func (c *Coordinator) choose(config *configservice.Config) (next choice, ok bool) {
	if config.Epoch == 0 {
		return c.chooseFirst(config)
	}
	// Spares make up the minimum if need be: first the sound, then the doubtful, and
	// last those that have no room for what they lack.
	var sound, doubtful, cramped []configservice.Member
	for _, name := range c.candidates(config) {
		report, _ := c.Health.Report(name)
		old, member := config.Member(name)
		fault, doubt := c.Health.Fault(name), c.Health.Doubt(name, config.Primary)
		if fault == "" && report.MaxFormat < config.DataFormat() {
			fault = fmt.Sprint("lacks data format ", config.DataFormat())
		}
		switch {
		case fault == "" && report.Full && !member:
			cramped = append(cramped, report.Member)
		case fault != "" || doubt != "":
			if member {
				next.reasons = append(next.reasons, name+" "+cmp.Or(fault, doubt))
			}
			if fault == "" && member {
				doubtful = slices.Insert(doubtful, 0, report.Member)
			} else if fault == "" {
				doubtful = append(doubtful, report.Member)
			}
		case member && old.Disk == report.Member.Disk:
			next.members = append(next.members, report.Member)
			if old != report.Member {
				next.reasons = append(next.reasons, name+" restarted")
			}
		case member:
			sound = append(sound, report.Member)
			next.reasons = append(next.reasons, name+" lost its data")
		case report.CaughtUp && !c.Health.HeldBack(name):
			next.members = append(next.members, report.Member)
			next.reasons = append(next.reasons, name+" caught up")
		default:
			sound = append(sound, report.Member)
		}
	}
	for _, r := range config.Replicas {
		if r.Removed {
			next.reasons = append(next.reasons, r.Name+" was removed")
		}
	}
	c.shedFull(&next)
	for _, spare := range slices.Concat(sound, doubtful, cramped) {
		if len(next.members) < c.MinReplicas {
			next.members = append(next.members, spare)
		}
	}
	slices.SortFunc(next.members, func(a, b configservice.Member) int { return cmp.Compare(a.Name, b.Name) })
	return next, len(next.members) >= c.MinReplicas
}

// shedFull drops the members whose disks are full, if enough others are ready.
// Otherwise writes are refused anyway, and they may as well go on serving reads.
func (c *Coordinator) shedFull(next *choice) {
	var roomy []configservice.Member
	var reasons []string
	for _, m := range next.members {
		if report, _ := c.Health.Report(m.Name); report.Full {
			reasons = append(reasons, m.Name+" has a full disk")
		} else {
			roomy = append(roomy, m)
		}
	}
	if len(roomy) >= c.MinReplicas {
		next.members, next.reasons = roomy, append(next.reasons, reasons...)
	}
}

// chooseFirst waits for every voter: any one of them may hold a seed. Each must
// also have its vote, which it could not get once another had failed.
func (c *Coordinator) chooseFirst(config *configservice.Config) (choice, bool) {
	next := choice{reasons: []string{"the cluster formed"}}
	for _, name := range slices.Sorted(slices.Values(c.Voters)) {
		report, _ := c.Health.Report(name)
		if c.Health.Fault(name) != "" || !report.Votes || report.MaxFormat < config.DataFormat() {
			return next, false
		}
		next.members = append(next.members, report.Member)
	}
	return next, true
}

// format returns the newest data format that the cluster can have now. A node that
// is not answering holds it back, since it may return with an older build.
func (c *Coordinator) format(config *configservice.Config) int {
	format := version.Format
	consult := func(name string) {
		report, alive := c.Health.Report(name)
		if !alive {
			report.MaxFormat = 0
		}
		format = min(format, report.MaxFormat)
	}
	for _, name := range c.Voters {
		consult(name)
	}
	for _, r := range config.Replicas {
		consult(r.Name)
	}
	return max(format, config.DataFormat())
}

// participants are the nodes whose seals are awaited: the new members, and the
// old ones that are fit to say what their logs hold. The doubtful ones count
// only when asked for, since one of them may have the only whole log.
func (c *Coordinator) participants(config *configservice.Config, next *choice, doubtful bool) []configservice.Member {
	all := slices.Clone(next.members)
	for _, old := range config.Members {
		report, _ := c.Health.Report(old.Name)
		fit := c.Health.Fault(old.Name) == "" && (doubtful || report.Leaving || c.Health.Doubt(old.Name, config.Primary) == "")
		if !next.has(old.Name) && fit {
			all = append(all, report.Member)
		}
	}
	return all
}

func longer(a, b health.Report) int {
	return cmp.Or(cmp.Compare(a.Epoch, b.Epoch), cmp.Compare(a.Last.Index, b.Last.Index))
}

// source picks the log that the new epoch starts from.
//
// A commit needs every member, so any member of the live epoch has all that was
// committed, provided that its own epoch shows that it has not lost its disk
// since. The longest is taken, so that no survivor has to cut its log.
func (c *Coordinator) source(config *configservice.Config, among []configservice.Member) (configservice.Member, bool) {
	var whole, trimmed []health.Report
	for _, m := range among {
		report, _ := c.Health.Report(m.Name)
		_, member := config.Member(m.Name)
		switch {
		case config.Epoch == 0:
			whole = append(whole, report)
		case !member || report.Epoch < config.Epoch:
		case report.Trimmed:
			trimmed = append(trimmed, report)
		default:
			whole = append(whole, report)
		}
	}
	if len(whole) > 0 {
		return slices.MaxFunc(whole, longer).Member, true
	}
	// What was trimmed is nearly always a write cut short by a power failure,
	// but it could be damage to one that was acknowledged. A second log covers that.
	if len(trimmed) >= min(2, len(config.Members)) && len(trimmed) > 0 {
		return slices.MaxFunc(trimmed, func(a, b health.Report) int {
			return cmp.Or(cmp.Compare(a.Last.Epoch, b.Last.Epoch), cmp.Compare(a.Last.Index, b.Last.Index))
		}).Member, true
	}
	return configservice.Member{}, false
}

// primary prefers the one asked for, then the present one, then the source.
func (c *Coordinator) primary(config *configservice.Config, a *attempt) string {
	for _, name := range []string{a.wanted, config.Primary, a.plan.Source.Name} {
		if a.has(name) && c.Health.Doubt(name, config.Primary) == "" {
			return name
		}
	}
	for _, m := range a.members {
		if c.Health.Doubt(m.Name, config.Primary) == "" {
			return m.Name
		}
	}
	return a.members[0].Name
}
