package keyspace

import "slices"

const (
	// poolSize is how many good candidates are remembered from sample to sample.
	poolSize = 16
	// maxMisses is how many samples in a row may find nothing new to evict.
	maxMisses = 256
)

// candidate is a key that was worth evicting when it was sampled. It may have
// been used, moved or removed since.
type candidate struct {
	db    int
	slot  slot
	score int64 // the highest goes first
}

// Chooser picks the keys to evict. It changes nothing in the keyspace: what it
// picks becomes a log entry, which Evict applies.
type Chooser struct {
	// Spared names the keys that must not be picked.
	Spared func(db int, key []byte) bool

	ks     *Keyspace
	policy Policy
	now    int64
	pool   []candidate // by rising score
	picked map[address]bool
}

type address struct {
	db  int
	ref ref
}

// Begin starts a round, in which no key is picked twice. The keyspace must not
// change during one.
func (c *Chooser) Begin(ks *Keyspace, p Policy, now int64) {
	if c.ks != ks || c.policy != p {
		c.pool = c.pool[:0]
	}
	if c.picked == nil || len(c.picked) > 64 { // a large map is slow to clear
		c.picked = map[address]bool{}
	}
	clear(c.picked)
	c.ks, c.policy, c.now = ks, p, now
}

// Evictable counts the keys that a policy may evict, spared or not.
func (ks *Keyspace) Evictable(p Policy) (n int) {
	for i := range ks.dbs {
		n += ks.dbs[i].evictable(p)
	}
	return n
}

func (db *database) evictable(p Policy) int {
	switch {
	case db.table == nil || p.Order == NoEviction:
		return 0
	case p.Volatile:
		return int(db.table.timers.len)
	}
	return db.table.count
}

// Next picks a key, and says how many bytes its removal frees. Those are 0 if it
// finds none.
func (c *Chooser) Next() (db int, key []byte, frees int64) {
	total := c.ks.Evictable(c.policy)
	for misses := 0; misses < maxMisses && len(c.picked) < total; misses++ {
		c.sample(total)
		for len(c.pool) > 0 {
			best := c.pool[len(c.pool)-1]
			c.pool = c.pool[:len(c.pool)-1]
			t := c.ks.dbs[best.db].table
			if r := t.recordAt(best.slot); r != nil && c.eligible(best.db, t, best.slot.ref) && c.score(t, r) >= best.score {
				c.picked[address{best.db, best.slot.ref}] = true
				return best.db, t.key(r), t.footprint(r)
			}
		}
	}
	return 0, nil, 0
}

func (c *Chooser) eligible(db int, t *table, at ref) bool {
	r := record(t.slab.cell(at))
	return (r.timer() != 0 || !c.policy.Volatile) && !c.picked[address{db, at}] && !c.Spared(db, t.key(r))
}

func (c *Chooser) score(t *table, r record) int64 {
	switch c.policy.Order {
	case LeastRecent:
		return c.ks.idle(r.use(), c.now)
	case LeastFrequent:
		return c.ks.idle(r.use(), c.now) - int64(c.ks.frequency(r.use(), c.now, &c.policy))<<32
	case SoonestDeadline:
		return -t.deadline(r)
	}
	return 0
}

func (c *Chooser) draw(n int) int { return int(c.ks.chance.Uint64() % uint64(n)) }

// sample offers the pool some keys of one database, which is drawn by its size.
func (c *Chooser) sample(total int) {
	db := 0
	for n := c.draw(total); n >= c.ks.dbs[db].evictable(c.policy); db++ {
		n -= c.ks.dbs[db].evictable(c.policy)
	}
	t, samples := c.ks.dbs[db].table, c.policy.Samples
	if c.policy.Order == AnyOrder {
		samples = 1
	}
	if c.policy.Volatile {
		for range samples {
			c.sampleTimer(db, t)
		}
		return
	}
	// Neighbours in the index are as good as strangers, and cheaper to reach.
	for n, i := c.drawSlot(t); n < parts; n, i = n+1, 0 {
		for _, s := range t.parts[n].slots[i:] {
			if s.empty() {
				continue
			}
			c.offer(db, t, s)
			if samples--; samples == 0 {
				return
			}
		}
	}
}

// drawSlot tries for a slot in use, since the key after an empty one is more
// likely to be drawn the wider the gap before it.
func (c *Chooser) drawSlot(t *table) (part, index int) {
	const tries = 16
	for range tries {
		part = c.draw(parts)
		if slots := t.parts[part].slots; len(slots) > 0 {
			if index = c.draw(len(slots)); !slots[index].empty() {
				return part, index
			}
		}
	}
	if c.draw(t.count+1) == 0 {
		return 0, 0 // or the first of a few keys could be out of reach
	}
	return part, 0
}

func (c *Chooser) sampleTimer(db int, t *table) {
	i := uint32(c.draw(int(t.timers.len)))
	// Each step up the heap is to an earlier deadline.
	for up := i; up > 0 && c.policy.Order == SoonestDeadline; {
		if up = (up - 1) / fanOut; c.eligible(db, t, t.timers.at(up).ref) {
			i = up
		}
	}
	c.offer(db, t, slot{t.timers.at(i).hash, t.timers.at(i).ref})
}

func (c *Chooser) offer(db int, t *table, s slot) {
	offered := candidate{db, s, c.score(t, t.slab.cell(s.ref))}
	full := len(c.pool) == poolSize
	if full && offered.score <= c.pool[0].score || !c.eligible(db, t, s.ref) || slices.Contains(c.pool, offered) {
		return
	}
	if full {
		c.pool = slices.Delete(c.pool, 0, 1)
	}
	i := 0
	for i < len(c.pool) && c.pool[i].score < offered.score {
		i++
	}
	c.pool = slices.Insert(c.pool, i, offered)
}

// recordAt returns the record of a slot that the table still has, or nil.
func (t *table) recordAt(s slot) record {
	if t == nil {
		return nil
	}
	p := &t.parts[partOf(s.hash)]
	for _, other := range p.slots[p.home(s.hash):] {
		if other == s {
			return t.slab.cell(s.ref)
		}
		if other.hash > s.hash || other.empty() {
			break
		}
	}
	return nil
}

// Evict removes a key to make room, if it is there.
func (tx *Tx) Evict(key []byte) {
	if t, at := tx.locate(key); at.record != nil {
		tx.Notify(EvictedEvent, "evicted", key)
		tx.remove(t, at)
		tx.ks.evicted++
	}
}
