package kv

// Prefetch speeds up the commands that are about to use these keys. It changes
// nothing, and any bytes will do as a key.
func (s *Store) Prefetch(db int, keys [][]byte) { s.keyspace.Prefetch(db, keys) }
