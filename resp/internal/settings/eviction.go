package settings

import "math"

func evictionRows() []Setting {
	return append(classed(Shared, []Setting{
		row("maxmemory", "0", memory(0, math.MaxUint64)),
		row("maxmemory-policy", "noeviction", enum("volatile-lru", "volatile-lfu", "volatile-random", "volatile-ttl",
			"allkeys-lru", "allkeys-lfu", "allkeys-random", "noeviction")),
		row("maxmemory-samples", "5", integer(1, maxInt)),
		row("lfu-decay-time", "1", integer(0, maxInt)),
		row("lfu-log-factor", "10", integer(0, maxInt)),
	}), classed(Remembered, []Setting{
		row("maxmemory-eviction-tenacity", "10", integer(0, 100)),
		row("replica-ignore-maxmemory", "yes", boolean).alias("slave-ignore-maxmemory"),
	})...)
}
