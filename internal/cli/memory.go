package cli

import (
	"os"
	"runtime"
	"runtime/debug"
)

// Go lets the heap double between collections, which suits a heap of garbage. A
// store's heap is nearly all data, with few pointers and so cheap to mark.
const (
	gcPercent = 12
	// gcFloor is counted as live but never touched, so it takes no memory. It keeps
	// a nearly empty store from collecting all the time.
	gcFloor = 64 << 20
)

// WithTightHeap calls run with the collector set to keep resident memory close to
// the size of the data, unless GOGC says otherwise.
func WithTightHeap(run func() int) int {
	if os.Getenv("GOGC") != "" {
		return run()
	}
	floor := make([]byte, gcFloor)
	defer runtime.KeepAlive(floor)
	defer debug.SetGCPercent(debug.SetGCPercent(gcPercent))
	return run()
}
