package resp

import (
	"cmp"
	"fmt"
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
	all := len(args) == 1 || asked("default") || asked("all") || asked("everything")
	r := &report{server: c.server, status: c.server.node.Local(), data: c.server.dataStats()}
	for _, section := range []struct {
		title string
		write func()
	}{
		{"Server", r.process}, {"Clients", r.clients}, {"Memory", r.memory}, {"Persistence", r.persistence},
		{"Stats", r.stats}, {"Replication", r.replication}, {"CPU", r.cpu}, {"Cluster", r.redisCluster},
		{"Copse", r.copse}, {"Keyspace", r.keyspace},
	} {
		if !all && !asked(strings.ToLower(section.title)) {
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
	r.str("config_file", s.file)
	r.num("server_time_usec", time.Now().UnixMicro())
	r.num("uptime_in_seconds", int64(s.now()/time.Second))
	r.num("uptime_in_days", int64(s.now()/(24*time.Hour)))
}

func (r *report) clients() {
	var connected, blocked, timed, subscribed int64
	for _, c := range r.server.conns {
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
	r.num("blocked_clients", blocked)
	r.num("tracking_clients", int64(len(r.server.tracker.clients)))
	r.num("pubsub_clients", subscribed)
	r.num("clients_in_timeout_table", timed)
	r.num("total_blocking_keys", int64(len(r.server.waiters.byKey)))
}

func (r *report) persistence() {
	var loading int64
	if r.status.Loading {
		loading = 1
	}
	r.num("loading", loading)
	r.num("aof_enabled", 1)
	r.saves()
}

func (r *report) stats() {
	n := &r.server.counters
	r.num("total_connections_received", n.connections)
	r.num("total_commands_processed", n.commands)
	r.num("total_net_input_bytes", n.bytesIn)
	r.num("total_net_output_bytes", n.bytesOut)
	r.num("rejected_connections", n.rejected)
	r.count("expired_keys", r.data.Expired-r.server.statsAtReset.Expired)
	r.evictions()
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
	r.num("client_query_buffer_limit_disconnections", n.inputOverflows)
	r.num("client_output_buffer_limit_disconnections", n.outputOverflows)
}

func (r *report) replication() {
	_, replicas := copies(r.status)
	r.str("role", "master")
	r.num("connected_slaves", replicas)
	r.count("master_repl_offset", r.status.CommitIndex)
}

func (r *report) redisCluster() { r.num("cluster_enabled", 0) }

func (r *report) copse() {
	r.str("copse_version", r.server.version)
	r.str("copse_node", r.status.Node)
	r.str("copse_role", r.status.Role)
	r.count("copse_epoch", r.status.Epoch)
	r.str("copse_primary", r.status.Primary)
	r.str("copse_members", strings.Join(r.status.Members, ","))
	r.count("copse_commit_index", r.status.CommitIndex)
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
