package reconfig

import (
	"fmt"
	"slices"

	"github.com/copsedb/copse/cluster/internal/configservice"
	"github.com/copsedb/copse/internal/codec"
)

// Action is what an operator can ask for.
type Action uint8

// The zero Action asks for nothing.
const (
	Failover Action = iota + 1 // make Name the primary
	Add                        // add Name at Addr as a replica
	Remove                     // remove the replica Name
)

// Request is an operator's wish. Its node repeats it until Satisfied.
type Request struct {
	Action     Action
	Name, Addr string
	// ID pairs a refusal with its request.
	ID uint64
	// Version is that of the config which the sender last saw. A request counts
	// only against that config, so a late copy cannot undo a later change.
	Version uint64
}

// Code encodes or decodes r.
func (r *Request) Code(c *codec.Coder) {
	c.Byte((*uint8)(&r.Action))
	c.String(&r.Name)
	c.String(&r.Addr)
	c.Uint(&r.ID)
	c.Uint(&r.Version)
}

// Satisfied reports whether config is as the request wants it.
func (r *Request) Satisfied(config *configservice.Config) bool {
	replica, listed := config.Replica(r.Name)
	switch r.Action {
	case Failover:
		return config.Settled() && config.Primary == r.Name
	case Add:
		return listed && !replica.Removed && replica.Addr == r.Addr
	default:
		return !listed
	}
}

// Handle starts on a request if the coordinator is free. An error is final.
func (c *Coordinator) Handle(r Request) error {
	config := c.current()
	if config == nil || c.writing || c.attempt != nil || config.Version != r.Version || r.Satisfied(config) {
		return nil
	}
	switch r.Action {
	case Failover:
		return c.failover(config, r.Name)
	case Add:
		return c.add(config, r)
	case Remove:
		return c.remove(config, r.Name)
	}
	return nil
}

func (c *Coordinator) failover(config *configservice.Config, name string) error {
	if _, member := config.Member(name); !member {
		return fmt.Errorf("%s is not a member of epoch %d", name, config.Epoch)
	}
	if why := c.Health.Fault(name) + c.Health.Doubt(name, config.Primary); why != "" {
		return fmt.Errorf("%s %s", name, why)
	}
	c.consider(config, name)
	return nil
}

func (c *Coordinator) add(config *configservice.Config, r Request) error {
	_, listed := config.Replica(r.Name)
	switch {
	case slices.Contains(c.Voters, r.Name):
		return fmt.Errorf("%s is a voter, and so a replica already", r.Name)
	case !listed && len(c.Voters)+len(config.Replicas) >= configservice.MaxNodes:
		return fmt.Errorf("a cluster has at most %d nodes", configservice.MaxNodes)
	}
	c.Service.SetReplica(config, configservice.Replica{Name: r.Name, Addr: r.Addr}, c.write(func() {}))
	return nil
}

func (c *Coordinator) remove(config *configservice.Config, name string) error {
	replica, _ := config.Replica(name)
	if replica.Removed {
		return nil
	}
	fit := 0
	for _, other := range c.candidates(config) {
		if other != name && c.Health.Fault(other) == "" {
			fit++
		}
	}
	if fit < c.MinReplicas {
		return fmt.Errorf("without %s only %d replicas are ready, and %d are needed", name, fit, c.MinReplicas)
	}
	replica.Removed = true
	c.Service.SetReplica(config, replica, c.write(func() {}))
	return nil
}
