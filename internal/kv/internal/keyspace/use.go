package keyspace

import "math"

// use is what one replica knows of the accesses to a key. It is in no snapshot,
// and no entry's outcome may depend on it.
//
// In the form timed, the bits are the second of the last access. In the form
// counted, they are its minute and then 8 bits of frequency. A key that has not
// been used since it was loaded has neither form.
type use struct {
	form byte
	bits uint32
}

const (
	secondsMask = 1<<24 - 1
	minutesMask = 1<<16 - 1

	// firstFrequency keeps a new key from being the first to go.
	firstFrequency = 5

	// skewMinutes is how far ahead a stamp may be without passing for one from
	// the clock's previous round. Writes carry the primary's time, reads this node's.
	skewMinutes = 24 * 60
)

func timedUse(now int64) use { return use{timed, uint32(now/1000) & secondsMask} }

func countedUse(now int64, frequency uint8) use {
	return use{counted, uint32(now/60_000)&minutesMask<<8 | uint32(frequency)}
}

// elapsed is the time since then on a clock that wraps round.
func elapsed(now int64, then, mask, skew uint32) int64 {
	if d := (uint32(now) - then) & mask; d <= mask-skew {
		return int64(d)
	}
	return 0
}

// idle returns the seconds since a key was last used.
func (ks *Keyspace) idle(u use, now int64) int64 {
	switch u.form {
	case timed:
		return elapsed(now/1000, u.bits, secondsMask, 60*skewMinutes)
	case counted:
		return 60 * elapsed(now/60_000, u.bits>>8, minutesMask, skewMinutes)
	}
	return max(0, now-ks.since) / 1000
}

// frequency returns a key's logarithmic count of accesses, less its decay.
func (ks *Keyspace) frequency(u use, now int64, p *Policy) uint8 {
	n := int64(firstFrequency)
	if u.form == counted {
		n = int64(uint8(u.bits))
	}
	if p.DecayMinutes > 0 {
		n -= ks.idle(u, now) / 60 / p.DecayMinutes
	}
	return uint8(max(n, 0))
}

// touch notes an access. It writes only what changes, so that reading a hot key
// leaves its cache line clean.
func (tx *Tx) touch(r record) {
	if tx.Policy.Order == LeastFrequent {
		tx.count(r)
	} else if u := timedUse(tx.Now); r.use() != u && !tx.NoTouch {
		r.setUse(u)
	}
}

func (tx *Tx) count(r record) {
	if tx.NoTouch || tx.touched == &r[0] {
		return // a command may look its key up several times
	}
	tx.touched = &r[0]
	n := tx.ks.frequency(r.use(), tx.Now, &tx.Policy)
	odds := uint64(max(int64(n)-firstFrequency, 0)*tx.Policy.LogFactor) + 1
	if n < math.MaxUint8 && tx.ks.chance.Uint64()%odds == 0 {
		n++
	}
	r.setUse(countedUse(tx.Now, n))
}

// firstUse stamps a new key.
func (tx *Tx) firstUse(r record) {
	if tx.Policy.Order == LeastFrequent {
		tx.touched = &r[0]
		r.setUse(countedUse(tx.Now, firstFrequency))
	} else {
		r.setUse(timedUse(tx.Now))
	}
}

// NextCommand lets a key that the previous command used count again.
func (tx *Tx) NextCommand() { tx.touched = nil }

// Idle returns the seconds since this replica last saw an existing key used.
func (tx *Tx) Idle(key []byte) int64 {
	_, at := tx.locate(key)
	return tx.ks.idle(at.record.use(), tx.Now)
}

// Frequency returns this replica's logarithmic count of an existing key's uses.
func (tx *Tx) Frequency(key []byte) uint8 {
	_, at := tx.locate(key)
	return tx.ks.frequency(at.record.use(), tx.Now, &tx.Policy)
}

// SetIdle backdates a key's last use, unless the policy counts uses.
func (tx *Tx) SetIdle(key []byte, seconds int64) {
	if _, at := tx.locate(key); at.record != nil && tx.Policy.Order != LeastFrequent {
		at.record.setUse(use{timed, uint32(tx.Now/1000-min(seconds, secondsMask-60*skewMinutes)) & secondsMask})
	}
}

// SetFrequency sets a key's count, if the policy counts uses.
func (tx *Tx) SetFrequency(key []byte, frequency uint8) {
	if _, at := tx.locate(key); at.record != nil && tx.Policy.Order == LeastFrequent {
		at.record.setUse(countedUse(tx.Now, frequency))
	}
}
