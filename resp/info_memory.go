package resp

import "runtime/metrics"

func (r *report) memory() {
	heap := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(heap)
	r.size("used_memory", heap[0].Value.Uint64())
	r.num("used_memory_dataset", r.data.Bytes)
	r.size("maxmemory", 0)
	r.str("maxmemory_policy", r.server.inForce("maxmemory-policy"))
}

// evictions is part of the Stats section.
func (r *report) evictions() { r.num("evicted_keys", 0) }
