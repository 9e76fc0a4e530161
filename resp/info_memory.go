package resp

import "fmt"

func (r *report) memory() {
	m := r.server.memoryUse()
	percent := func(name string, part, whole int64) { r.str(name, fmt.Sprintf("%.2f%%", 100*ratio(part, whole))) }
	excess := func(name string, outer, inner int64) {
		r.str(name+"_ratio", fmt.Sprintf("%.2f", ratio(outer, inner)))
		r.num(name+"_bytes", outer-inner)
	}
	r.size("used_memory", uint64(m.Bytes))
	r.size("used_memory_rss", uint64(m.rss))
	r.size("used_memory_peak", uint64(m.PeakBytes))
	percent("used_memory_peak_perc", m.Bytes, m.PeakBytes)
	r.num("used_memory_overhead", m.overhead())
	r.num("used_memory_startup", m.BaseBytes)
	r.num("used_memory_dataset", m.dataset())
	percent("used_memory_dataset_perc", m.dataset(), m.Bytes-m.BaseBytes)
	r.num("allocator_allocated", m.allocated)
	r.num("allocator_active", m.active)
	r.num("allocator_resident", m.resident)
	if total := procBytes("/proc/meminfo", "MemTotal:"); total > 0 {
		r.size("total_system_memory", uint64(total))
	}
	if store := r.server.store(); store != nil {
		counts := store.ScriptCounts()
		r.num("number_of_cached_scripts", int64(counts.Scripts))
		r.num("number_of_functions", int64(counts.Functions))
		r.num("number_of_libraries", int64(counts.Libraries))
	}
	r.size("maxmemory", uint64(m.limit))
	r.str("maxmemory_policy", r.server.inForce("maxmemory-policy"))
	excess("allocator_frag", m.active, m.allocated)
	excess("allocator_rss", m.resident, m.active)
	excess("rss_overhead", m.rss, m.resident)
	excess("mem_fragmentation", m.rss, m.Bytes)
	r.num("mem_not_counted_for_evict", 0) // all of used_memory counts
	r.str("mem_allocator", "go")
	r.num("lazyfree_pending_objects", 0) // what is removed stops counting at once
	r.num("copse_free_cell_bytes", m.SpareBytes)
}

// evictions is part of the Stats section.
func (r *report) evictions() {
	r.count("evicted_keys", r.data.Evicted-r.server.statsAtReset.Evicted)
}
