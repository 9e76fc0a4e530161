package handler

import "github.com/copsedb/copse/internal/kv/internal/keyspace"

// ExpireAt gives a key that exists a deadline, or removes the key if that time
// has come, and announces which.
func (c *Context) ExpireAt(key []byte, deadline int64) {
	if deadline <= max(c.Now, 0) {
		c.Delete(key)
		c.Notify(keyspace.GenericEvent, "del", key)
		return
	}
	c.SetDeadline(key, deadline)
	c.Notify(keyspace.GenericEvent, "expire", key)
}

// Persist takes away a key's deadline and announces it, if it had one.
func (c *Context) Persist(key []byte) bool {
	if c.Deadline(key) == keyspace.NoDeadline {
		return false
	}
	c.SetDeadline(key, keyspace.NoDeadline)
	c.Notify(keyspace.GenericEvent, "persist", key)
	return true
}
