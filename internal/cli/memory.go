package cli

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// Go lets the heap double between collections, which suits a heap of garbage. A
// store's heap is nearly all data, with few pointers and so cheap to mark.
const (
	gcPercent = 12
	// gcHeadroom comes on top. It keeps a nearly empty store from collecting all the time.
	gcHeadroom = 8 << 20
	// smallestHeap is where Go stops scaling its goal down.
	smallestHeap = 4 << 20
)

// WithTightHeap calls run with the collector set, for the rest of the process, to
// keep resident memory close to the size of the data, unless GOGC says otherwise.
func WithTightHeap(run func() int) int {
	if os.Getenv("GOGC") == "" {
		tuneCollector(0)
	}
	return run()
}

// tuneCollector suits the percentage to the live heap, now and after each collection.
func tuneCollector(current int) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	percent := gcPercent + int(100*gcHeadroom/max(live[0].Value.Uint64(), smallestHeap))
	if percent != current {
		debug.SetGCPercent(percent)
	}
	runtime.AddCleanup(new(*byte), tuneCollector, percent) // a pointer is never batched with other objects
}
