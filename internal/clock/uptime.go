//go:build linux || darwin

package clock

import (
	"time"

	"golang.org/x/sys/unix"
)

func uptime() time.Duration {
	var ts unix.Timespec
	if err := unix.ClockGettime(unstoppedClock, &ts); err != nil {
		panic("reading the system's uptime: " + err.Error()) // every supported kernel has this clock
	}
	return time.Duration(ts.Nano())
}
