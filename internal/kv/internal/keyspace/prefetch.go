package keyspace

const (
	prefetchBatch = 16
	cacheLine     = 64
	// prefetchBytes is how much of a record is worth fetching ahead.
	prefetchBytes = 4 * cacheLine
	// prefetchFrom is the number of keys that no longer fit in a core's cache.
	prefetchFrom = 4096
)

// Prefetch brings the records of some keys into the processor's cache, and has no
// other effect. A lookup is a chain of cache misses, each waiting for the one
// before. Taking one link at a time for many keys lets the misses overlap.
func (ks *Keyspace) Prefetch(db int, keys [][]byte) {
	t := ks.dbs[db].table
	if t == nil || t.count < prefetchFrom {
		return
	}
	for len(keys) > 0 {
		n := min(len(keys), prefetchBatch)
		// Keeping the sum stops the compiler from dropping the loads.
		ks.prefetched += t.prefetch(keys[:n])
		keys = keys[n:]
	}
}

func (t *table) prefetch(keys [][]byte) (sum uint32) {
	var (
		hashes [prefetchBatch]uint32
		runs   [prefetchBatch][]slot
		refs   [prefetchBatch]ref
		cells  [prefetchBatch][]byte
	)
	for i, key := range keys {
		hashes[i] = hashKey(key)
	}
	for i := range keys {
		p := &t.parts[partOf(hashes[i])]
		runs[i] = p.slots[p.home(hashes[i]):]
	}
	for _, run := range runs[:len(keys)] {
		if len(run) > 0 {
			sum += run[0].hash + run[min(2, len(run)-1)].ref.offset
		}
	}
	found := 0
	for i := range keys {
		for _, s := range runs[i] {
			if s.hash >= hashes[i] || s.empty() {
				if s.hash == hashes[i] && !s.empty() {
					refs[found] = s.ref
					found++
				}
				break
			}
		}
	}
	for i, at := range refs[:found] {
		cells[i] = t.slab.cell(at)
	}
	for _, cell := range cells[:found] {
		last := min(len(cell), prefetchBytes) - 1
		sum += uint32(cell[0]) + uint32(cell[min(cacheLine, last)]) + uint32(cell[min(2*cacheLine, last)]) + uint32(cell[last])
	}
	return sum
}
