package configservice

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/copsedb/copse/cluster/internal/invariant"
	"github.com/copsedb/copse/internal/codec"
	"github.com/copsedb/copse/internal/version"
)

// MaxNodes bounds the voters and added replicas of a cluster together.
const MaxNodes = 16

// Member is one life of one node.
type Member struct {
	Name string `json:"name"`
	// Disk identifies the node's log. The directory lock lets one process use it
	// at a time, so a new Boot on the same Disk proves the old one dead.
	Disk uint64 `json:"disk"`
	// Boot is drawn afresh each time the node starts.
	Boot uint64 `json:"boot"`
}

// Code encodes or decodes m.
func (m *Member) Code(c *codec.Coder) {
	c.String(&m.Name)
	c.Fixed(&m.Disk)
	c.Fixed(&m.Boot)
}

// Replica is a node that was added beside the voters.
type Replica struct {
	Name string `json:"name"`
	Addr string `json:"addr"`
	// Removed marks one that is kept only until an epoch without it is live.
	Removed bool `json:"removed,omitempty"`
}

// Config is the value of the register. It is never changed in place.
type Config struct {
	Cluster string `json:"cluster"`
	// Version rises with every write.
	Version uint64 `json:"version"`

	// Epoch is the live epoch, or zero before the first.
	Epoch   uint64   `json:"epoch"`
	Primary string   `json:"primary"`
	Members []Member `json:"members"`
	// Reason says why the live epoch began.
	Reason string `json:"reason"`

	// Reserved is above Epoch while a reconfiguration is under way or abandoned.
	// Every node that learns of it seals.
	Reserved uint64 `json:"reserved"`
	// Departing names the members that get no more leases.
	Departing []string `json:"departing,omitempty"`

	Replicas []Replica `json:"replicas,omitempty"`

	// Format is the data format of epoch Reserved, and so of all later ones: each of
	// their members knows it. It is zero for the oldest format, whose builds do not
	// have the field.
	Format int `json:"format,omitempty"`
}

// DataFormat returns the format that the cluster has agreed on.
func (c *Config) DataFormat() int { return max(c.Format, version.OldestFormat) }

// Member looks a name up among the members of the live epoch.
func (c *Config) Member(name string) (Member, bool) {
	i := slices.IndexFunc(c.Members, func(m Member) bool { return m.Name == name })
	if i < 0 {
		return Member{}, false
	}
	return c.Members[i], true
}

// MemberNames lists the members of the live epoch.
func (c *Config) MemberNames() []string {
	names := make([]string, len(c.Members))
	for i, m := range c.Members {
		names[i] = m.Name
	}
	return names
}

// Replica looks a name up among the added replicas.
func (c *Config) Replica(name string) (Replica, bool) {
	i := slices.IndexFunc(c.Replicas, func(r Replica) bool { return r.Name == name })
	if i < 0 {
		return Replica{}, false
	}
	return c.Replicas[i], true
}

// Settled reports whether an epoch is live and no other is reserved.
func (c *Config) Settled() bool { return c.Epoch > 0 && c.Reserved == c.Epoch }

// Leases reports whether m may be granted a lease.
func (c *Config) Leases(m Member) bool {
	return slices.Contains(c.Members, m) && !slices.Contains(c.Departing, m.Name)
}

// CheckFollows returns an error if no run of the protocol can commit both old and c,
// which differs from it and has no lower version. Old may be nil.
func (c *Config) CheckFollows(old *Config) error {
	if old == nil {
		return nil
	}
	var problem string
	switch _, leads := c.Member(c.Primary); {
	case c.Version == old.Version:
		problem = "two configs have one version"
	case c.Cluster != old.Cluster:
		problem = "the cluster's id changes"
	case c.Epoch < old.Epoch || c.Reserved < old.Reserved:
		problem = "an epoch goes back"
	case c.Epoch > c.Reserved || c.Epoch > old.Epoch && c.Epoch < old.Reserved:
		problem = "an epoch goes live that is not the one reserved"
	case c.Epoch == old.Epoch && (c.Primary != old.Primary || !slices.Equal(c.Members, old.Members)):
		problem = "an epoch changes its members or its primary"
	case c.Epoch > 0 && !leads:
		problem = "the primary is no member"
	default:
		return nil
	}
	return invariant.Broken("%s: %s follows %s", problem, c.Encode(), old.Encode())
}

// Encode returns the config as the register stores it.
func (c *Config) Encode() string {
	data, err := json.Marshal(c)
	if err != nil {
		panic(err) // strings and integers always marshal
	}
	return string(data)
}

// Decode parses a value of the register.
func Decode(value string) (*Config, error) {
	c := new(Config)
	if err := json.Unmarshal([]byte(value), c); err != nil {
		return nil, fmt.Errorf("decoding the cluster configuration: %w", err)
	}
	return c, nil
}
