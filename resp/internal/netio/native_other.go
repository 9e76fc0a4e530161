//go:build !linux

package netio

import "sync"

// NewNative returns the fastest driver for plain sockets on this system.
func NewNative(mu sync.Locker) (Driver, error) { return NewPortable(mu), nil }
