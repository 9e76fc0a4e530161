package control

import (
	"errors"
	"fmt"
	"slices"

	"github.com/copsedb/copse/cluster/internal/reconfig"
)

type request struct {
	reconfig.Request
	done func(error)
}

// Ask repeats an operator's request in each heartbeat, and calls done when the
// config satisfies it or the leader refuses. Cancel withdraws it.
func (p *Plane) Ask(r reconfig.Request, done func(error)) (cancel func()) {
	if err := p.admit(r); err != nil {
		done(err)
		return func() {}
	}
	r.ID = p.host.Random() | 1
	pending := &request{r, done}
	p.request = pending
	p.heartbeat()
	return func() {
		if p.request == pending {
			p.request = nil
		}
	}
}

func (p *Plane) admit(r reconfig.Request) error {
	switch {
	case p.request != nil:
		return errors.New("another change is under way on this node")
	case r.Action == reconfig.Remove && slices.Contains(p.Voters, r.Name):
		return fmt.Errorf("%s is a voter; only added replicas can be removed", r.Name)
	case r.Action != reconfig.Add && p.view.Config != nil && !slices.Contains(p.nodes, r.Name):
		return fmt.Errorf("there is no node named %q", r.Name)
	}
	return nil
}

func (p *Plane) settleRequest(m *message) {
	switch r := p.request; {
	case r == nil:
	case m.refused == r.ID:
		p.request = nil
		r.done(errors.New(m.refusal))
	case r.Satisfied(p.view.Config):
		p.request = nil
		r.done(nil)
	}
}

// Leave asks for an epoch without this node.
func (p *Plane) Leave() {
	p.leaving = true
	if p.voter != nil {
		p.voter.SetUnfit(true)
		p.resign()
	}
	p.heartbeat()
}

// Left reports whether there is nothing more to wait for after Leave: the node
// is out, or the cluster cannot do without it.
func (p *Plane) Left() bool {
	config := p.view.Config
	if config == nil {
		return true
	}
	if _, member := config.Member(p.Name); !member && config.Settled() {
		return true
	}
	fit, voters := 0, 0
	for _, name := range p.nodes {
		report, alive := p.health.Report(name)
		if name != p.Name && p.health.Fault(name) == "" && !report.Leaving {
			fit++
		}
		if alive && report.Votes {
			voters++
		}
	}
	return fit < p.MinReplicas || voters <= len(p.Voters)/2
}
