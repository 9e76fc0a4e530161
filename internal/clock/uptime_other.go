//go:build !linux && !darwin

package clock

import "time"

// uptime falls back on the wall clock, since the Go library builds for systems that
// the server does not. A step forward then counts as a suspension, which is safe.
func uptime() time.Duration { return time.Duration(time.Now().UnixNano()) }
