// Package configservice keeps the cluster's epochs and membership in a
// replicated register, and grants the leases under which replicas read.
//
// A lease promises its holder that, until it runs out, no epoch goes live
// without that holder.
package configservice

import (
	"slices"
	"time"
)

// Register is a linearizable cell with one writer at a time.
type Register interface {
	// Term is non-zero while this node is the writer, and differs each time.
	Term() uint64
	// WeakRead returns a value that may be stale or never be committed.
	WeakRead() string
	// Committed returns, at the writer, a committed value that includes its own writes.
	Committed() string
	// Begin returns the current value and a function to replace it. If done gets
	// false, the write may or may not have happened.
	Begin() (value string, commit func(value string, done func(ok bool)), ok bool)
	// ConfirmedRead returns a value at least as new as every write that had been
	// reported done, anywhere, when it was called.
	ConfirmedRead(done func(value string, ok bool))
}

// Ask is a request for a lease.
type Ask struct {
	Member Member
	// At is the asker's own clock, read before it asked.
	At time.Duration
}

// Service runs on every voter, and works on the one that writes the register.
type Service struct {
	register Register
	asks     []Ask

	// The last value decoded.
	value  string
	config *Config
}

// New returns a service on the given register.
func New(register Register) *Service { return &Service{register: register} }

// Term is non-zero while this node runs the service.
func (s *Service) Term() uint64 { return s.register.Term() }

func (s *Service) decode(value string) *Config {
	if value != s.value {
		s.value = value
		s.config, _ = Decode(value) // a value that does not decode is no config
	}
	return s.config
}

// GetConfig returns the committed config and its encoding, or nil if this node
// does not run the service.
func (s *Service) GetConfig() (*Config, string) {
	if s.Term() == 0 {
		return nil, ""
	}
	value := s.register.Committed()
	return s.decode(value), value
}

// update writes the config that change makes of a copy of the current one,
// provided that the current one is still base.
func (s *Service) update(base *Config, change func(*Config), done func(ok bool)) {
	value, commit, ok := s.register.Begin()
	if !ok || s.decode(value) == nil || s.config.Version != base.Version {
		done(false)
		return
	}
	next := *s.config
	next.Version++
	next.Replicas = slices.Clone(next.Replicas)
	change(&next)
	commit(next.Encode(), done)
}

// ReserveEpoch claims epoch, which must be above all before it, and stops
// leases for the departing members. Earlier reservations can no longer go live.
// If format is above the cluster's, it becomes the cluster's.
func (s *Service) ReserveEpoch(base *Config, epoch uint64, format int, departing []string, done func(ok bool)) {
	if epoch <= base.Reserved {
		done(false)
		return
	}
	s.update(base, func(c *Config) {
		c.Reserved, c.Departing = epoch, departing
		if format > c.DataFormat() {
			c.Format = format
		}
	}, done)
}

// TryWriteConfig makes epoch live, unless a later one has been reserved. The
// caller has made sure that no departing member still holds a lease.
func (s *Service) TryWriteConfig(base *Config, epoch uint64, members []Member, primary, reason string, done func(ok bool)) {
	if epoch != base.Reserved {
		done(false)
		return
	}
	s.update(base, func(c *Config) {
		c.Epoch, c.Members, c.Primary, c.Reason, c.Departing = epoch, members, primary, reason, nil
		c.dropRemoved()
	}, done)
}

// SetReplica adds a replica, or changes the one of that name.
func (s *Service) SetReplica(base *Config, replica Replica, done func(ok bool)) {
	s.update(base, func(c *Config) {
		c.Replicas = slices.DeleteFunc(c.Replicas, func(r Replica) bool { return r.Name == replica.Name })
		c.Replicas = append(c.Replicas, replica)
		c.dropRemoved()
	}, done)
}

func (c *Config) dropRemoved() {
	c.Replicas = slices.DeleteFunc(c.Replicas, func(r Replica) bool {
		_, member := c.Member(r.Name)
		return r.Removed && !member
	})
}

// GetLease queues a request, in place of any earlier one from the same node.
func (s *Service) GetLease(ask Ask) {
	s.asks = slices.DeleteFunc(s.asks, func(a Ask) bool { return a.Member.Name == ask.Member.Name })
	if s.Term() != 0 && len(s.asks) < MaxNodes {
		s.asks = append(s.asks, ask)
	}
}

// GrantLeases answers the queued requests from one confirmed read. The read
// starts after they were made, so a lease that it grants was asked for before
// any write that stopped it was known to be committed.
func (s *Service) GrantLeases(answer func(ask Ask, config string, granted bool)) {
	asks := s.asks
	if len(asks) == 0 {
		return
	}
	s.asks = nil
	s.register.ConfirmedRead(func(value string, ok bool) {
		if !ok {
			return
		}
		if config := s.decode(value); config != nil {
			for _, ask := range asks {
				answer(ask, value, config.Leases(ask.Member))
			}
		}
	})
}
