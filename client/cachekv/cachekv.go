// Package cachekv caches Copse strings in the client's memory, and never serves
// a stale one.
//
// A value is cached under a lease: the server's promise that nobody, with any
// client, changes the key until the lease has ended or been given back. When a
// writer waits, the server asks for the lease and the cache returns it at once.
// Reads through the cache are therefore linearizable.
package cachekv

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dgraph-io/ristretto/v2"
	"github.com/redis/go-redis/v9"
)

// ErrClosed is returned by a cache that has been closed.
var ErrClosed = errors.New("cachekv: the cache is closed")

// entryOverhead is charged for each entry and its lease, on top of key and value.
const entryOverhead = 256

// Options configures a cache.
type Options struct {
	// MaxBytes bounds the memory of the cached entries. The default is 64 MiB.
	MaxBytes int64
	// Timeout is how long the cache waits for a lease before it reads without one,
	// and how long Close spends on giving leases back. The default is 3 s.
	Timeout time.Duration
}

// Stats counts what a cache has done.
type Stats struct {
	Hits    uint64 // reads answered from memory at once
	Misses  uint64 // all other reads
	Leases  uint64 // leases obtained
	Revoked uint64 // leases that the server asked to have back
}

// entry is a value as of its lease. Ristretto keeps only hashes of keys and may
// keep an entry that was replaced, so finding one proves nothing: the lease does.
type entry struct {
	value  string
	exists bool
	lease  *lease
}

func (e *entry) result() (string, error) {
	if !e.exists {
		return "", redis.Nil
	}
	return e.value, nil
}

// flight is a request for a lease, shared by all who miss the key meanwhile.
type flight struct {
	done  chan struct{}
	entry *entry // nil if it failed
}

// Cache is safe for concurrent use.
type Cache struct {
	rdb          *redis.Client
	holder       *holder
	hits, misses atomic.Uint64

	// open is read-locked around each use of entries, which must not overlap its Close.
	open    sync.RWMutex
	entries *ristretto.Cache[string, *entry] // nil once closed

	mu      sync.Mutex
	flights map[string]*flight
}

// New returns a cache in front of rdb, which normally comes from client.New. The
// cache opens one more connection, with rdb's dialer, credentials and database.
func New(rdb *redis.Client, o Options) (*Cache, error) {
	if o.MaxBytes < 0 || o.Timeout < 0 {
		return nil, errors.New("cachekv: an option is negative")
	}
	maxBytes := cmp.Or(o.MaxBytes, 64<<20)
	h := newHolder(rdb, cmp.Or(o.Timeout, 3*time.Second))
	entries, err := ristretto.NewCache(&ristretto.Config[string, *entry]{
		MaxCost:            maxBytes,
		NumCounters:        max(4*(maxBytes/entryOverhead), 1024),
		BufferItems:        64,
		IgnoreInternalCost: true,
		OnExit: func(e *entry) {
			if e != nil {
				h.giveBack(e.lease)
			}
		},
	})
	if err != nil {
		return nil, fmt.Errorf("cachekv: making the cache: %w", err)
	}
	return &Cache{rdb: rdb, holder: h, entries: entries, flights: map[string]*flight{}}, nil
}

// lookup returns the key's entry, if its lease holds.
func (c *Cache) lookup(key string) (*entry, error) {
	c.open.RLock()
	defer c.open.RUnlock()
	if c.entries == nil {
		return nil, ErrClosed
	}
	if e, found := c.entries.Get(key); found && e.lease.key == key && e.lease.holds() {
		return e, nil
	}
	return nil, nil
}

// Get returns the key's value, from memory if it is cached. It takes no lease.
// The error for an absent key is redis.Nil.
func (c *Cache) Get(ctx context.Context, key string) (string, error) {
	return c.GetAndCache(ctx, key, 0)
}

// GetAndCache is Get, but a miss caches the value, or its absence, for up to
// length. The server may grant less. A longer lease saves more reads, and keeps
// writers waiting longer if this process dies.
func (c *Cache) GetAndCache(ctx context.Context, key string, length time.Duration) (string, error) {
	e, err := c.lookup(key)
	if err != nil {
		return "", err
	}
	if e != nil {
		c.hits.Add(1)
		return e.result()
	}
	c.misses.Add(1)
	if length >= time.Millisecond && ctx.Err() == nil {
		f, started := c.join(key, length)
		select {
		case <-f.done:
		case <-ctx.Done():
			return "", ctx.Err()
		}
		// The server may have read the value before a caller who joined began. Only
		// the lease shows that it is still current.
		if f.entry != nil && (started || f.entry.lease.holds()) {
			return f.entry.result()
		}
	}
	return c.rdb.Get(ctx, key).Result()
}

func (c *Cache) join(key string, length time.Duration) (f *flight, started bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if f := c.flights[key]; f != nil {
		return f, false
	}
	f = &flight{done: make(chan struct{})}
	c.flights[key] = f
	go c.fly(f, key, length) // on its own, since any one caller may give up
	return f, true
}

func (c *Cache) fly(f *flight, key string, length time.Duration) {
	// An earlier flight may have landed since the miss.
	if f.entry, _ = c.lookup(key); f.entry == nil {
		if f.entry = c.holder.obtain(key, length); f.entry != nil {
			c.store(f.entry)
		}
	}
	c.mu.Lock()
	delete(c.flights, key)
	c.mu.Unlock()
	close(f.done)
}

func (c *Cache) store(e *entry) {
	c.open.RLock()
	defer c.open.RUnlock()
	key := e.lease.key
	if c.entries != nil && e.lease.holds() && c.entries.Set(key, e, int64(len(key)+len(e.value)+entryOverhead)) {
		c.entries.Wait() // Set is asynchronous, and the next read should hit
	} else {
		c.holder.giveBack(e.lease)
	}
}

// Put sets the key. It returns once every cache, this one included, has let go of
// the old value. A write through any other client is just as safe.
func (c *Cache) Put(ctx context.Context, key, value string) error {
	e, err := c.lookup(key)
	if err != nil {
		return err
	}
	if e != nil {
		c.holder.giveBack(e.lease) // sooner than the server can ask
	}
	return c.rdb.Set(ctx, key, value, 0).Err()
}

// Stats returns the counts since New.
func (c *Cache) Stats() Stats {
	return Stats{
		Hits: c.hits.Load(), Misses: c.misses.Load(),
		Leases: c.holder.obtained.Load(), Revoked: c.holder.revoked.Load(),
	}
}

// Close gives all leases back, and leaves the client open. An error means only
// that writers may have to wait for some leases to run out.
func (c *Cache) Close() error {
	c.open.Lock()
	entries := c.entries
	c.entries = nil
	c.open.Unlock()
	if entries == nil {
		return nil
	}
	defer entries.Close()
	return c.holder.close()
}
