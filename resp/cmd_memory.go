package resp

import (
	"context"
	"fmt"
	"runtime/debug"
	"runtime/metrics"
	"strings"

	"github.com/copsedb/copse/internal/reply"
)

// memoryRoutes says how to run those of the store's rows that are about the process.
func memoryRoutes() map[string]row {
	return map[string]row{
		"memory|doctor":       {run: memoryDoctor, traits: serial},
		"memory|malloc-stats": {run: mallocStats},
		"memory|purge":        {run: memoryPurge, traits: serial},
		"memory|stats":        {run: memoryStats, traits: serial},
	}
}

func memoryStats(c *conn, dst []byte, _ [][]byte) []byte {
	m := c.server.memoryUse()
	var body []byte
	pairs := 0
	name := func(name string) { body, pairs = reply.BulkString(body, name), pairs+1 }
	num := func(label string, n int64) { name(label); body = reply.Int(body, n) }
	float := func(label string, f float64) { name(label); body = reply.Double(body, c.resp3, f) }
	excess := func(label string, outer, inner int64) {
		float(label+".ratio", ratio(outer, inner))
		num(label+".bytes", outer-inner)
	}
	num("peak.allocated", m.PeakBytes)
	num("total.allocated", m.Bytes)
	num("startup.allocated", m.BaseBytes)
	for i, db := range m.DBs {
		if db.Keys > 0 {
			name(fmt.Sprint("db.", i))
			body = reply.Int(reply.BulkString(reply.Map(body, c.resp3, 2), "overhead.hashtable.main"), db.IndexBytes)
			body = reply.Int(reply.BulkString(body, "overhead.hashtable.expires"), db.DeadlineBytes)
		}
	}
	num("overhead.total", m.overhead())
	num("keys.count", m.keys())
	num("keys.bytes-per-key", (m.Bytes-m.BaseBytes)/max(m.keys(), 1))
	num("dataset.bytes", m.dataset())
	float("dataset.percentage", 100*ratio(m.dataset(), m.Bytes-m.BaseBytes))
	float("peak.percentage", 100*ratio(m.Bytes, m.PeakBytes))
	num("allocator.allocated", m.allocated)
	num("allocator.active", m.active)
	num("allocator.resident", m.resident)
	excess("allocator-fragmentation", m.active, m.allocated)
	excess("allocator-rss", m.resident, m.active)
	excess("rss-overhead", m.rss, m.resident)
	float("fragmentation", ratio(m.rss, m.Bytes))
	num("fragmentation.bytes", m.rss-m.Bytes)
	// Lock clients must know what can be evicted, and their users often lack INFO.
	if c.server.store() != nil {
		var volatile, persistent int64
		if policy := c.server.inForce("maxmemory-policy"); m.limit > 0 && policy != "noeviction" {
			if volatile = 1; !strings.HasPrefix(policy, "volatile-") {
				persistent = 1
			}
		}
		num("copse.evicts.volatile", volatile)
		num("copse.evicts.persistent", persistent)
	}
	return append(reply.Map(dst, c.resp3, pairs), body...)
}

func memoryDoctor(c *conn, dst []byte, _ [][]byte) []byte {
	m, store := c.server.memoryUse(), c.server.store()
	return reply.Verbatim(dst, c.resp3, "txt", []byte(m.diagnose(store != nil && store.Full())))
}

func (m *memoryUse) diagnose(full bool) string {
	// An excess below this is what a busy node needs for its buffers.
	const trifle = 64 << 20
	large := func(excess int64) bool { return excess > max(trifle, m.Bytes/2) }
	var findings []string
	note := func(format string, size int64) { findings = append(findings, fmt.Sprintf(format, size>>20)) }
	if full {
		note("The data is over the limit of %d MiB and the policy finds nothing to evict, so writes are refused. "+
			"Remove keys, raise maxmemory or change maxmemory-policy.", m.limit)
	}
	if large(m.SpareBytes) {
		note("Removed keys have left %d MiB of gaps among the others. MEMORY PURGE closes them.", m.SpareBytes)
	}
	if other := m.allocated - m.Bytes - m.SpareBytes; large(other) {
		note("%d MiB of the heap is not data. That may be garbage, which MEMORY PURGE collects, "+
			"a snapshot under way, or the buffers of the clients in CLIENT LIST.", other)
	}
	if free := m.resident - m.active; large(free) {
		note("%d MiB is free and not yet given back to the system. MEMORY PURGE does that at once.", free)
	}
	if len(findings) == 0 {
		findings = []string{"Nothing is amiss with this node's memory."}
	}
	return strings.Join(findings, "\n") + "\n"
}

func mallocStats(c *conn, dst []byte, _ [][]byte) []byte {
	var samples []metrics.Sample
	for _, d := range metrics.All() {
		if d.Kind == metrics.KindUint64 && (strings.HasPrefix(d.Name, "/memory/") || strings.HasPrefix(d.Name, "/gc/")) {
			samples = append(samples, metrics.Sample{Name: d.Name})
		}
	}
	metrics.Read(samples)
	var text []byte
	for _, s := range samples {
		text = fmt.Appendf(text, "%s %d\n", s.Name, s.Value.Uint64())
	}
	return reply.Verbatim(dst, c.resp3, "txt", text)
}

// memoryPurge lets other commands run between its steps, except inside EXEC.
func memoryPurge(c *conn, dst []byte, _ [][]byte) []byte {
	s := c.server
	step := func() (more bool) { return s.store() != nil && s.store().Compact() }
	if c.executing {
		for step() {
		}
		debug.FreeOSMemory()
		return reply.OK(dst)
	}
	c.offLock(func(ctx context.Context) []byte {
		for more := true; more && ctx.Err() == nil; {
			s.locked(func() { more = step() })
		}
		debug.FreeOSMemory()
		return reply.OK(nil)
	})
	return dst
}
