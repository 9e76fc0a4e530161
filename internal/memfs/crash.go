package memfs

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
)

// SetSectorSize sets the unit in which Crash tears unsynced data.
func (m *FS) SetSectorSize(bytes int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.sector = max(1, bytes)
}

// Crash returns what a power cut would leave. Each unsynced directory change is
// kept or lost, and each file's unsynced data is kept, lost or torn by sector.
// With a nil rng all that is unsynced is lost.
//
// The result has m's capacity and sector size, but no locks or planned faults.
// It shares nothing with m, which is unchanged.
func (m *FS) Crash(rng *rand.Rand) *FS {
	m.mu.Lock()
	defer m.mu.Unlock()
	return &FS{root: m.root.crash(rng, m.sector), sector: m.sector, capacity: m.capacity}
}

// Kill is like Crash, but returns what a killed process would leave: everything,
// with the unsynced parts still open to a later Crash.
func (m *FS) Kill() *FS {
	m.mu.Lock()
	defer m.mu.Unlock()
	return &FS{root: m.root.clone(map[*node]*node{}), sector: m.sector, capacity: m.capacity}
}

func (n *node) crash(rng *rand.Rand, sector int) *node {
	if !n.isDir() {
		data := n.survivingData(rng, sector)
		return &node{data: data, durable: bytes.Clone(data)}
	}
	dir := &node{entries: maps.Clone(n.durableEntries)}
	for _, c := range n.changes {
		if rng != nil && rng.IntN(2) == 0 {
			c.apply(dir.entries)
		}
	}
	for _, name := range dir.names() {
		dir.entries[name] = dir.entries[name].crash(rng, sector)
	}
	dir.durableEntries = maps.Clone(dir.entries)
	return dir
}

func (n *node) survivingData(rng *rand.Rand, sector int) []byte {
	if rng == nil || bytes.Equal(n.data, n.durable) {
		return bytes.Clone(n.durable)
	}
	switch rng.IntN(4) {
	case 0:
		return bytes.Clone(n.durable)
	case 1:
		return bytes.Clone(n.data)
	}
	// The size reaches the disk apart from the data, which can leave zeros.
	short, long := min(len(n.data), len(n.durable)), max(len(n.data), len(n.durable))
	size := [...]int{short, long, short + rng.IntN(long-short+1)}[rng.IntN(3)]
	data := resized(bytes.Clone(n.durable), size)
	for from, end := 0, min(size, len(n.data)); from < end; from += sector {
		to := min(from+sector, end)
		if !bytes.Equal(data[from:to], n.data[from:to]) && rng.IntN(2) == 0 {
			copy(data[from:to], n.data[from:to])
		}
	}
	return data
}

func (n *node) clone(seen map[*node]*node) *node {
	if c := seen[n]; c != nil {
		return c
	}
	c := &node{data: bytes.Clone(n.data), durable: bytes.Clone(n.durable), dirty: slices.Clone(n.dirty)}
	if n.isDir() {
		c = newDir()
	}
	seen[n] = c
	for name, child := range n.entries {
		c.entries[name] = child.clone(seen)
	}
	for name, child := range n.durableEntries {
		c.durableEntries[name] = child.clone(seen)
	}
	for _, ch := range n.changes {
		c.changes = append(c.changes, change{ch.node.clone(seen), ch.name})
	}
	return c
}
