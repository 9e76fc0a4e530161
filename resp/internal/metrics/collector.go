package metrics

import (
	"slices"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/resp/internal/latency"
)

// Histograms have a bucket for each doubling from the first bound to the last.
const firstBound, lastBound = 16 * time.Microsecond, 1 << 23 * time.Microsecond

// collector makes the metrics afresh for each scrape, so that the server's
// counters can be plain integers.
type collector struct {
	node    Node
	samples *sampler
}

// Describe lists nothing, which tells the registry to take what Collect gives.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(metrics chan<- prometheus.Metric) {
	out, sample := output(metrics), c.samples.get()
	out.gauge("build_info", "The node's name and version.", 1, "name", c.node.Name, "version", c.node.Version)
	status := c.node.Status()
	out.cluster(status, c.node.own(status))
	if sample != nil {
		out.gauge("sample_age_seconds", "How old the figures of commands, clients and data are.", time.Since(sample.Taken).Seconds())
		out.commands(sample)
		out.clients(sample)
		out.data(sample)
	}
}

func (o output) cluster(status cluster.Status, own cluster.NodeStatus) {
	for _, role := range []string{cluster.RolePrimary, cluster.RoleBackup, cluster.RoleJoining, cluster.RoleOut} {
		o.gauge("role", "1 for the role that this node has.", truth(role == own.Role), "role", role)
	}
	o.gauge("epoch", "The live epoch, as this node knows it.", float64(status.Epoch))
	o.gauge("members", "The members of the live epoch.", float64(len(status.Members)))
	for _, n := range status.Nodes {
		o.gauge("node_reachable", "1 if this node hears the node's heartbeats.", truth(n.Reachable), "node", n.Name)
		o.gauge("node_member", "1 if the node is a member of the live epoch.", truth(slices.Contains(status.Members, n.Name)), "node", n.Name)
		o.gauge("node_lag_entries", "How many log entries the node is behind the primary.", float64(n.Lag), "node", n.Name)
		o.gauge("node_lease_seconds", "What was left of the node's lease at its last heartbeat.", float64(n.LeaseMillis)/1000, "node", n.Name)
	}
}

func (o output) commands(s *Sample) {
	for i := range s.Commands {
		c := &s.Commands[i]
		o.counter("commands_total", "Commands that have started.", float64(c.Calls), "command", c.Name)
		o.counter("commands_rejected_total", "Commands that were not allowed to start.", float64(c.Rejected), "command", c.Name)
		o.counter("commands_failed_total", "Commands that started and gave an error.", float64(c.Failed), "command", c.Name)
		if c.Times.Count > 0 {
			o.histogram("command_duration_seconds", "Time from a command's start to its reply.", &c.Times, "command", c.Name)
		}
	}
	for code, n := range s.Errors {
		o.counter("errors_total", "Error replies, by their first word.", float64(n), "code", code)
	}
	o.counter("slow_commands_total", "Entries that have been added to SLOWLOG.", float64(s.SlowCommands))
	o.counter("local_reads_total", "Reads answered from this node's own state.", float64(s.Local.LocalReads))
	o.counter("forwarded_writes_total", "Writes sent on to the primary.", float64(s.Local.ForwardedWrites))
}

func (o output) clients(s *Sample) {
	o.gauge("clients", "Open client connections.", float64(s.Clients))
	o.gauge("blocked_clients", "Clients that are blocked or paused.", float64(s.BlockedClients))
	o.counter("connections_total", "Client connections that were accepted.", float64(s.Connections))
	o.counter("connections_rejected_total", "Client connections that were turned away.", float64(s.RejectedConnections))
	o.counter("received_bytes_total", "Bytes from clients.", float64(s.BytesIn))
	o.counter("sent_bytes_total", "Bytes to clients.", float64(s.BytesOut))
}

func (o output) data(s *Sample) {
	o.histogram("sync_duration_seconds", "Time that this node's disk took to sync the log.", &s.Syncs)
	o.counter("epoch_changes_total", "Changes of epoch that this node has seen.", float64(s.Local.EpochChanges))
	o.gauge("commit_index", "The last log entry known to be on every member.", float64(s.Local.CommitIndex))
	o.gauge("last_index", "The last log entry that this node has applied.", float64(s.Local.LastIndex))
	o.gauge("disk_full", "1 if this node has no room for more log.", truth(s.Local.DiskFull))
	if s.Local.Loading {
		return
	}
	o.gauge("cache_leases", "Cache leases in the cluster.", float64(s.CacheLeases))
	o.gauge("used_memory_bytes", "The memory that maxmemory applies to.", float64(s.Data.Bytes))
	o.gauge("max_memory_bytes", "The maxmemory setting; 0 is no limit.", float64(s.MaxMemory))
	o.counter("evicted_keys_total", "Keys removed to make room.", float64(s.Data.Evicted))
	o.counter("expired_keys_total", "Keys removed at their deadline.", float64(s.Data.Expired))
	o.counter("keyspace_hits_total", "Reads of a key that was there.", float64(s.Data.Hits))
	o.counter("keyspace_misses_total", "Reads of a key that was not there.", float64(s.Data.Misses))
	for i, db := range s.Data.DBs {
		if db.Keys > 0 || i == 0 {
			o.gauge("keys", "Keys in a database.", float64(db.Keys), "db", strconv.Itoa(i))
			o.gauge("expiring_keys", "Keys with a deadline in a database.", float64(db.Expiring), "db", strconv.Itoa(i))
		}
	}
}

// output takes metrics. Labels are given as names and values in turn.
type output chan<- prometheus.Metric

func describe(name, help string, labels []string) *prometheus.Desc {
	pairs := prometheus.Labels{}
	for pair := range slices.Chunk(labels, 2) {
		pairs[pair[0]] = pair[1]
	}
	return prometheus.NewDesc("copse_"+name, help, nil, pairs)
}

func (o output) gauge(name, help string, value float64, labels ...string) {
	o <- prometheus.MustNewConstMetric(describe(name, help, labels), prometheus.GaugeValue, value)
}

func (o output) counter(name, help string, value float64, labels ...string) {
	o <- prometheus.MustNewConstMetric(describe(name, help, labels), prometheus.CounterValue, value)
}

func (o output) histogram(name, help string, h *latency.Histogram, labels ...string) {
	buckets := map[float64]uint64{}
	for bound := firstBound; bound <= lastBound; bound *= 2 {
		buckets[float64(bound)/float64(time.Second)] = h.AtMost(bound)
	}
	o <- prometheus.MustNewConstHistogram(describe(name, help, labels), h.Count, h.Sum.Seconds(), buckets)
}

func truth(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
