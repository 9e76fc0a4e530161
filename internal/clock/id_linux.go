package clock

import "golang.org/x/sys/unix"

const unstoppedClock = unix.CLOCK_BOOTTIME
