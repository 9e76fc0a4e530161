package timing

import "time"

// Candidacy is a voter's view of who leads, and of when to stand itself. Its times
// are by the voter's Awake.
type Candidacy struct {
	Name   string
	Voters []string
	Random func() uint64

	// Following is the voter last heard leading or campaigning, at HeardAt. It is
	// cleared when there is reason to think that it has gone.
	Following string
	HeardAt   time.Duration
	ElectAt   time.Duration
	Unfit     bool
}

// Stagger spaces the voters' bids, so that the first usually wins unopposed.
func (c *Candidacy) Stagger() time.Duration {
	if len(c.Voters) == 1 {
		return 0
	}
	delay := time.Duration(c.Random() % uint64(Tick))
	for _, name := range c.Voters {
		if name == c.Name {
			break
		}
		if name != c.Following {
			delay += Heartbeat
		}
	}
	if c.Unfit {
		delay += Election
	}
	return delay
}

// Lost notes that a peer's connection has closed. If that peer leads, there is no
// point in waiting out the election timeout.
func (c *Candidacy) Lost(peer string, now time.Duration) {
	if peer == c.Following {
		c.ElectAt = min(c.ElectAt, now+Heartbeat+c.Stagger())
		c.Following = ""
	}
}

// Loyal reports whether the leader was heard too recently to support a rival.
func (c *Candidacy) Loyal(rival string, now time.Duration) bool {
	return c.Following != "" && c.Following != rival && rival != c.Name && now-c.HeardAt < Election-2*Heartbeat
}
