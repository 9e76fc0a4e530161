package clock

import (
	"testing"
	"time"
)

func TestAJumpOfTheWallClockCountsOnlyIfTheMachineSlept(t *testing.T) {
	for name, slept := range map[string]time.Duration{"suspended": time.Hour, "stepped": 0} {
		t.Run(name, func(t *testing.T) {
			var extra time.Duration
			c := newClock(func() time.Duration { return uptime() + extra })
			extra = slept
			c.skew.Add(-int64(time.Hour))
			r := c.Reader()
			if got, _ := r.Read(); got.Round(time.Hour) != slept {
				t.Errorf("its reader reads %v, want about %v", got, slept)
			}
			if got, _ := c.Read(); got.Round(time.Hour) != slept {
				t.Errorf("the clock reads %v, want about %v", got, slept)
			}
		})
	}
}
