// Package data is a node's data plane: a replica and the clerk that serves
// clients from it.
package data

import (
	"github.com/copsedb/copse/cluster/internal/clerk"
	"github.com/copsedb/copse/cluster/internal/host"
	"github.com/copsedb/copse/cluster/internal/replica"
)

// Plane is the data plane of one node.
type Plane struct {
	Replica *replica.Replica
	Clerk   *clerk.Clerk
}

// Open recovers the log. The plane does nothing until Start.
func Open(h host.Host, replicaOptions replica.Options, clerkOptions clerk.Options) (*Plane, error) {
	r, err := replica.Open(h, replicaOptions)
	if err != nil {
		return nil, err
	}
	return &Plane{Replica: r, Clerk: clerk.New(h, r, clerkOptions)}, nil
}

// Start begins loading the state.
func (p *Plane) Start() { p.Replica.Start(p.Clerk) }

// Tick drives timeouts and background work.
func (p *Plane) Tick() {
	p.Replica.Tick()
	p.Clerk.Tick()
}

// Flush finishes whatever the last calls set in motion. The host calls it
// before it leaves the plane.
func (p *Plane) Flush() {
	p.Clerk.Flush()
	p.Replica.Flush()
}

// Stop fails all operations, present and future.
func (p *Plane) Stop() {
	p.Replica.Stop()
	p.Clerk.Stop()
}
