package keyspace

import "github.com/zeebo/xxh3"

// The hash and the number of parts decide cursors and the versions of absent
// keys, so both are part of the snapshot format.
const (
	partBits = 12
	parts    = 1 << partBits
)

func hashKey(key []byte) uint32 { return uint32(xxh3.Hash(key) >> 32) }

func partOf(hash uint32) int { return int(hash >> (32 - partBits)) }

// part indexes the keys whose hashes start with the same bits. Each part grows
// by itself, so that no write moves more than a sliver of the index.
//
// It probes linearly, never wraps round, and keeps its slots sorted by hash and
// then key. The order of iteration is thus the same at any capacity.
type part struct {
	slots   []slot // homes, then room for runs that pass the last home
	homes   uint32
	count   uint32
	deleted uint64 // the last entry that removed a key here
}

type slot struct {
	hash uint32
	ref  ref
}

const minHomes = 4

func (s slot) empty() bool { return s.ref.page == 0 }

// home is the first slot that a hash may have. It never falls as hashes rise.
func (p *part) home(hash uint32) int {
	return int(uint64(hash<<partBits) * uint64(p.homes) >> 32)
}

// insert puts s at position i, where a search for its key ended.
func (p *part) insert(i int, s slot) {
	end := i
	for end < len(p.slots) && !p.slots[end].empty() {
		end++
	}
	if end == len(p.slots) {
		p.slots = append(p.slots, slot{})
	}
	copy(p.slots[i+1:end+1], p.slots[i:end])
	p.slots[i] = s
	p.count++
	if p.count > p.homes-p.homes/5 {
		p.resize()
	}
}

func (p *part) remove(i int) {
	for ; i+1 < len(p.slots) && !p.slots[i+1].empty() && p.home(p.slots[i+1].hash) <= i; i++ {
		p.slots[i] = p.slots[i+1]
	}
	p.slots[i] = slot{}
	p.count--
	if p.homes > 4*minHomes && p.count < p.homes/4 {
		p.resize()
	}
}

func (p *part) resize() {
	old := p.slots
	p.homes = max(minHomes, p.count*2-p.count/4)
	p.slots = make([]slot, p.homes, p.homes+min(p.homes/2, 24))
	next := 0
	for _, s := range old {
		if s.empty() {
			continue
		}
		if next = max(next, p.home(s.hash)); next == len(p.slots) {
			p.slots = append(p.slots, s)
		}
		p.slots[next] = s
		next++
	}
}
