package resp

import (
	"bytes"
	"fmt"
	"os"
	"runtime/metrics"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
)

// memoryUse is a node's memory, from the data outwards.
type memoryUse struct {
	kv.Stats
	limit int64

	allocated int64 // Go's objects, with the garbage not yet collected
	active    int64 // the spans that hold them
	resident  int64 // and the free spans not yet given back to the system
	rss       int64
}

// memoryUse needs the lock.
func (s *Server) memoryUse() memoryUse {
	samples := []metrics.Sample{
		{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/memory/classes/heap/unused:bytes"},
		{Name: "/memory/classes/heap/free:bytes"}, {Name: "/memory/classes/heap/released:bytes"},
		{Name: "/memory/classes/total:bytes"},
	}
	metrics.Read(samples)
	value := func(i int) int64 { return int64(samples[i].Value.Uint64()) }
	m := memoryUse{Stats: s.dataStats(), limit: s.shared().Int("maxmemory", 0), allocated: value(0)}
	m.active = m.allocated + value(1)
	m.resident = m.active + value(2)
	if m.rss = procBytes("/proc/self/status", "VmRSS:"); m.rss == 0 {
		m.rss = value(4) - value(3) // all that the runtime holds, without the program itself
	}
	return m
}

// procBytes returns a size from one of Linux's tables, or 0 on another system.
func procBytes(path, label string) int64 {
	table, _ := os.ReadFile(path)
	_, rest, _ := bytes.Cut(table, []byte(label))
	var kib int64
	_, _ = fmt.Sscan(string(rest), &kib)
	return kib << 10
}

// overhead is the part of Bytes that is neither keys nor values.
func (m *memoryUse) overhead() int64 {
	sum := m.BaseBytes
	for _, db := range m.DBs {
		sum += db.IndexBytes + db.DeadlineBytes
	}
	return sum
}

func (m *memoryUse) dataset() int64 { return m.Bytes - m.overhead() }

func (m *memoryUse) keys() (n int64) {
	for _, db := range m.DBs {
		n += db.Keys
	}
	return n
}

func ratio(a, b int64) float64 { return float64(a) / float64(max(b, 1)) }

// lacksRoom reports whether a command that MULTI is to queue is sure to be refused.
// Behind unanswered commands, which may yet make room, that is left to EXEC.
func (c *conn) lacksRoom(spec *command.Spec, args [][]byte) bool {
	store := c.server.store()
	return store != nil && store.Full() && c.stream.Idle() && store.NeedsRoom(spec, args)
}
