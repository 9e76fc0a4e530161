package lease

import "time"

// Never is what Until returns when no lease is in the way. It is before any time.
const Never time.Duration = -1 << 63

// Until returns when, on this replica's clock, the last lease on a claim runs out.
func (t *Table) Until(claim *Claim) time.Duration {
	until := Never
	for _, name := range claim.Keys {
		until = max(until, t.KeyUntil(name.DB, name.Key))
	}
	for i, whole := range claim.DBs {
		if whole {
			for _, k := range t.dbs[i].keys {
				until = max(until, k.until())
			}
		}
	}
	return until
}

// KeyUntil is Until for one key.
func (t *Table) KeyUntil(db int, key []byte) time.Duration {
	if k := t.dbs[db].keys[string(key)]; k != nil {
		return k.until()
	}
	return Never
}

func (k *leasedKey) until() time.Duration {
	until := Never
	for _, l := range k.leases {
		until = max(until, l.end)
	}
	return until
}

// Ran notes that an operation that may have been deferred has run without Admit.
func (t *Table) Ran(op []byte, now time.Duration) { t.writers.ran(op, now) }
