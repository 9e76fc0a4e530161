package handler

import (
	"math"
	"strconv"
	"strings"

	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/internal/kv/internal/setting"
)

// maxSamples is where more samples stop making better choices.
const maxSamples = 64

// Adopt replaces the settings, and what follows from them.
func (c *Context) Adopt(t *setting.Table) {
	limit, _ := strconv.ParseUint(t.Get("maxmemory"), 10, 64) // 0 if it is not set
	scope, order, _ := strings.Cut(t.Get("maxmemory-policy"), "-")
	events := t.Get("notify-keyspace-events")
	c.AnnounceMisses = strings.Contains(events, "m") && strings.ContainsAny(events, "KE")
	c.MaxLength = int(min(max(t.Int("proto-max-bulk-len", MaxString), 1), MaxString))
	c.Settings, c.Policy = t, keyspace.Policy{
		Limit:        int64(min(limit, math.MaxInt64)),
		Order:        orderNamed(order),
		Volatile:     scope == "volatile" || order == "ttl",
		Samples:      int(min(max(t.Int("maxmemory-samples", 5), 1), maxSamples)),
		LogFactor:    min(max(t.Int("lfu-log-factor", 10), 0), math.MaxInt32),
		DecayMinutes: t.Int("lfu-decay-time", 1),
	}
}

func orderNamed(name string) keyspace.Order {
	switch name {
	case "lru":
		return keyspace.LeastRecent
	case "lfu":
		return keyspace.LeastFrequent
	case "random":
		return keyspace.AnyOrder
	case "ttl":
		return keyspace.SoonestDeadline
	}
	return keyspace.NoEviction
}
