package resp

import (
	"cmp"
	"fmt"
	"math"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/reply"
	"github.com/copsedb/copse/internal/version"
)

// report is the text of INFO being written, and the facts that it draws on.
type report struct {
	server *Server
	status cluster.LocalStatus
	data   kv.Stats
	text   []byte
}

func (r *report) str(name, value string) { r.text = fmt.Appendf(r.text, "%s:%s\r\n", name, value) }

func (r *report) num(name string, n int64) { r.str(name, strconv.FormatInt(n, 10)) }

func (r *report) count(name string, n uint64) { r.str(name, strconv.FormatUint(n, 10)) }

func (r *report) flag(name string, set bool) {
	if set {
		r.num(name, 1)
	} else {
		r.num(name, 0)
	}
}

func (r *report) size(name string, bytes uint64) {
	r.count(name, bytes)
	human := fmt.Sprint(bytes, "B")
	for i, unit := range "KMGT" {
		if scale := uint64(1) << (10 * (i + 1)); bytes >= scale {
			human = fmt.Sprintf("%.2f%c", float64(bytes)/float64(scale), unit)
		}
	}
	r.str(name+"_human", human)
}

// dataStats is zero while the node is loading.
func (s *Server) dataStats() kv.Stats {
	if store, ok := s.node.Machine().(*kv.Store); ok {
		return store.Stats()
	}
	return kv.Stats{}
}

func info(c *conn, dst []byte, args [][]byte) []byte {
	asked := func(name string) bool {
		return slices.ContainsFunc(args[1:], func(arg []byte) bool { return command.Is(arg, name) })
	}
	all := asked("all") || asked("everything")
	usual := all || len(args) == 1 || asked("default")
	r := &report{server: c.server, status: c.server.node.Local(), data: c.server.dataStats()}
	for _, section := range []struct {
		title   string
		write   func()
		unasked bool
	}{
		{"Server", r.process, usual}, {"Clients", r.clients, usual}, {"Memory", r.memory, usual},
		{"Persistence", r.persistence, usual}, {"Stats", r.stats, usual}, {"Replication", r.replication, usual},
		{"CPU", r.cpu, usual}, {"Modules", func() {}, usual}, {"Commandstats", r.commandStats, all},
		{"Errorstats", r.errorStats, usual}, {"Latencystats", r.latencyStats, all}, {"Cluster", r.redisCluster, usual},
		{"Copse", r.copse, usual}, {"Keyspace", r.keyspace, usual},
	} {
		if !section.unasked && !asked(strings.ToLower(section.title)) {
			continue
		}
		if len(r.text) > 0 {
			r.text = append(r.text, "\r\n"...)
		}
		r.text = fmt.Appendf(r.text, "# %s\r\n", section.title)
		section.write()
	}
	return reply.Verbatim(dst, c.resp3, "txt", r.text)
}

func (r *report) process() {
	s := r.server
	r.str("redis_version", redisVersion)
	r.str("redis_mode", "standalone")
	r.str("os", runtime.GOOS+" "+runtime.GOARCH)
	r.num("arch_bits", strconv.IntSize)
	r.str("multiplexing_api", s.driver.Name())
	r.num("process_id", int64(os.Getpid()))
	r.str("run_id", s.runID)
	r.num("tcp_port", cmp.Or(s.settings.Port, s.settings.Int("tls-port")))
	if path, err := os.Executable(); err == nil {
		r.str("executable", path)
	}
	r.str("config_file", s.file)
	r.num("server_time_usec", time.Now().UnixMicro())
	r.num("uptime_in_seconds", int64(s.now()/time.Second))
	r.num("uptime_in_days", int64(s.now()/(24*time.Hour)))
}

func (r *report) clients() {
	var connected, blocked, timed, subscribed int64
	var input, output int
	for _, c := range r.server.conns {
		input, output = max(input, c.inputPeak.recent()), max(output, c.outputPeak.recent())
		if !c.lingering {
			connected++
		}
		if c.isBlocked() {
			blocked++
		}
		if c.isBlocked() && c.waiter != nil && c.waiter.timer != nil {
			timed++
		}
		if c.subscribed() {
			subscribed++
		}
	}
	r.num("connected_clients", connected)
	r.num("maxclients", r.server.settings.MaxClients)
	r.num("client_recent_max_input_buffer", int64(input))
	r.num("client_recent_max_output_buffer", int64(output))
	r.num("blocked_clients", blocked)
	r.num("tracking_clients", int64(len(r.server.tracker.clients)))
	r.num("pubsub_clients", subscribed)
	r.num("clients_in_timeout_table", timed)
	r.num("total_blocking_keys", int64(len(r.server.waiters.byKey)))
	r.str("paused_actions", r.server.pause.scope())
}

func (r *report) persistence() {
	r.flag("loading", r.status.Loading)
	r.num("aof_enabled", 1)
	r.saves()
}

func (r *report) stats() {
	n := &r.server.counters
	r.num("total_connections_received", n.connections)
	r.num("total_commands_processed", n.commands)
	r.num("instantaneous_ops_per_sec", int64(math.Round(n.rates.commands.perSecond)))
	r.num("total_net_input_bytes", n.bytesIn)
	r.num("total_net_output_bytes", n.bytesOut)
	r.str("instantaneous_input_kbps", fmt.Sprintf("%.2f", n.rates.bytesIn.perSecond/1024))
	r.str("instantaneous_output_kbps", fmt.Sprintf("%.2f", n.rates.bytesOut.perSecond/1024))
	r.num("rejected_connections", n.rejected)
	r.count("expired_keys", r.data.Expired-r.server.statsAtReset.Expired)
	r.evictions()
	r.num("evicted_clients", 0)
	r.count("keyspace_hits", r.data.Hits-r.server.statsAtReset.Hits)
	r.count("keyspace_misses", r.data.Misses-r.server.statsAtReset.Misses)
	topics, tracker := &r.server.hub.topics, &r.server.tracker
	r.num("pubsub_channels", int64(len(topics[kv.Channel])))
	r.num("pubsub_patterns", int64(len(topics[kv.Pattern])))
	r.num("pubsubshard_channels", int64(len(topics[kv.ShardChannel])))
	r.num("tracking_total_keys", int64(len(tracker.readers)))
	r.num("tracking_total_items", int64(tracker.items))
	r.num("tracking_total_prefixes", int64(len(tracker.prefixes)))
	r.num("total_error_replies", n.errors)
	r.num("total_forks", 0)
	r.num("latest_fork_usec", 0)
	r.num("client_query_buffer_limit_disconnections", n.inputOverflows)
	r.num("client_output_buffer_limit_disconnections", n.outputOverflows)
	r.num("acl_access_denied_auth", n.denials["auth"])
	r.num("acl_access_denied_cmd", n.denials["command"])
	r.num("acl_access_denied_key", n.denials["key"])
	r.num("acl_access_denied_channel", n.denials["channel"])
}

func (r *report) replication() {
	_, replicas := copies(r.status)
	r.str("role", "master")
	r.num("connected_slaves", replicas)
	var listed int
	for _, n := range r.server.discovered().except(r.status.Node) {
		// A member that serves has been heard from within the last second.
		if replicas > 0 && serves(n) && slices.Contains(r.status.Members, n.Name) {
			host, port := clientAddress(n, "")
			offset := min(n.LastIndex, r.status.CommitIndex)
			r.str(fmt.Sprint("slave", listed), fmt.Sprintf("ip=%s,port=%s,state=online,offset=%d,lag=0", host, port, offset))
			listed++
		}
	}
	r.str("master_replid", cmp.Or(r.server.nodeID(""), strings.Repeat("0", 40))) // the cluster's own id
	r.count("master_repl_offset", r.status.CommitIndex)
}

func (r *report) redisCluster() { r.num("cluster_enabled", 0) }

func (r *report) copse() {
	r.str("copse_version", version.Release)
	r.num("copse_data_format", int64(r.status.Format))
	r.str("copse_node", r.status.Node)
	r.str("copse_role", r.status.Role)
	r.count("copse_epoch", r.status.Epoch)
	r.count("copse_epoch_changes", r.status.EpochChanges)
	r.str("copse_primary", r.status.Primary)
	r.str("copse_members", strings.Join(r.status.Members, ","))
	r.count("copse_commit_index", r.status.CommitIndex)
	r.flag("copse_disk_full", r.status.DiskFull)
	r.count("copse_local_reads", r.status.LocalReads)
	r.count("copse_forwarded_writes", r.status.ForwardedWrites)
	var leases uint64
	if store, ok := r.server.node.Machine().(*kv.Store); ok {
		leases = uint64(store.Leases())
	}
	r.count("copse_cache_leases", leases)
}

func (r *report) keyspace() {
	for i, db := range r.data.DBs {
		if db.Keys > 0 {
			r.str(fmt.Sprint("db", i), fmt.Sprintf("keys=%d,expires=%d,avg_ttl=%d", db.Keys, db.Expiring, db.AvgTTL))
		}
	}
}

func (r *report) cpu() {
	var usage syscall.Rusage
	if syscall.Getrusage(syscall.RUSAGE_SELF, &usage) == nil {
		r.str("used_cpu_sys", fmt.Sprintf("%d.%06d", usage.Stime.Sec, usage.Stime.Usec))
		r.str("used_cpu_user", fmt.Sprintf("%d.%06d", usage.Utime.Sec, usage.Utime.Usec))
	}
}
