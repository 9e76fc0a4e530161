package control

import (
	"testing"
	"time"

	"github.com/copsedb/copse/cluster/internal/health"
	"github.com/copsedb/copse/cluster/internal/host"
)

// stoppedClock is a host that can only tell the time.
type stoppedClock struct {
	host.Host
	now time.Duration
}

func (c *stoppedClock) Now() time.Duration { return c.now }

func TestOwnLeaseIsSurveyedWithoutAHeartbeat(t *testing.T) {
	clock := new(stoppedClock)
	p := &Plane{Options: Options{Name: "n1"}, host: clock, health: health.NewTable(), nodes: []string{"n1"}}
	p.view.Lease = 3 * time.Second
	for now, want := range map[time.Duration]time.Duration{time.Second: 2 * time.Second, 4 * time.Second: 0} {
		clock.now = now
		if own := p.Survey().Nodes[0]; !own.Alive || own.Lease != want {
			t.Errorf("at %v the node is alive: %v, with a lease of %v; want %v", now, own.Alive, own.Lease, want)
		}
	}
}
