package settings

import (
	"math"
	"slices"
	"strconv"

	"github.com/copsedb/copse/internal/kv"
)

const (
	maxInt  = math.MaxInt32
	maxLong = math.MaxInt64
)

// DefaultMaxCacheLease is in milliseconds.
const DefaultMaxCacheLease = 2000

// NewTable returns every setting. To give one of the remembered settings an
// effect, move its row to another list.
func NewTable() Table {
	return slices.Concat(classed(Local, localRows()), classed(Local, tlsRows()), classed(Local, unsupportedRows()),
		classed(Local, monitoringRows()),
		classed(Shared, sharedRows()), evictionRows(), classed(Pinned, pinnedRows()), classed(Remembered, rememberedRows()))
}

func classed(class Class, rows []Setting) []Setting {
	for i := range rows {
		rows[i].Class = class
	}
	return rows
}

func row(name, initial string, k kind) Setting { return Setting{Name: name, Initial: initial, kind: k} }

func (s Setting) with(t traits) Setting {
	s.traits |= t
	return s
}

func (s Setting) alias(name string) Setting {
	s.Alias = name
	return s
}

func (s Setting) because(reason string) Setting {
	s.Reason = reason
	return s
}

func localRows() []Setting {
	return []Setting{
		row("port", "6379", listenPort).with(startOnly),
		row("bind", "127.0.0.1 -::1", addresses).with(startOnly | words),
		row("unixsocket", "", text).with(startOnly),
		row("unixsocketperm", "0", permissions).with(startOnly),
		row("requirepass", "", text),
		row("user", "", text).with(fileOnly | words), // the server reads these lines
		row("aclfile", "", text).with(startOnly),
		row("acllog-max-len", "128", integer(0, maxLong)),
		row("protected-mode", "yes", boolean),
		row(renameCommand, "", nil).with(fileOnly),
		row("maxclients", "10000", integer(1, math.MaxUint32)),
		row("timeout", "0", integer(0, maxInt)),
		row("tcp-keepalive", "300", integer(0, maxInt)),
		row("client-query-buffer-limit", "1073741824", memory(1<<20, maxLong)),
		row("client-output-buffer-limit", "normal 0 0 0 slave 268435456 67108864 60 pubsub 33554432 8388608 60", outputLimits).with(words | cumulative),
		row("dir", "", text).with(protected),
		row("dbfilename", "dump.rdb", fileName("dbfilename")).with(protected),
		row("appenddirname", "appendonlydir", fileName("appenddirname")).with(startOnly),
		row("appendfilename", "appendonly.aof", fileName("appendfilename")).with(startOnly),
		row("aof-load-truncated", "yes", boolean),
		row("logfile", "", text).with(startOnly),
		row("loglevel", "notice", enum("debug", "verbose", "notice", "warning")),
		row("pidfile", "", text).with(startOnly),
		row("daemonize", "no", boolean).with(startOnly),
		row("supervised", "no", enum("upstart", "systemd", "auto", "no")).with(startOnly),
		row("announce", "", optionalAddress).with(startOnly),
		row("replica-announce-ip", "", matching(`^\S{0,255}$`, "argument must be a host")).alias("slave-announce-ip").with(startOnly),
		row("replica-announce-port", "0", integer(0, math.MaxUint16)).alias("slave-announce-port").with(startOnly),
		row("master-name", "mymaster", matching(`^\S+$`, "argument must be one word")).with(startOnly),
	}
}

func monitoringRows() []Setting {
	return []Setting{
		row("metrics-addr", "", optionalAddress).with(startOnly),
		row("slowlog-log-slower-than", "10000", integer(-1, maxLong)),
		row("slowlog-max-len", "128", integer(0, maxLong)),
		row("latency-monitor-threshold", "0", integer(0, maxLong)),
		row("latency-tracking", "yes", boolean),
		row("latency-tracking-info-percentiles", "50 99 99.9", percentiles).with(words),
	}
}

func tlsRows() []Setting {
	const plainKey = "encrypted keys are not supported: decrypt the file with openssl pkey"
	return []Setting{
		row("tls-port", "0", listenPort).with(startOnly),
		row("tls-replication", "no", boolean).with(startOnly),
		row("tls-cluster", "no", boolean).with(startOnly),
		row("tls-cert-file", "", text),
		row("tls-key-file", "", text),
		row("tls-client-cert-file", "", text),
		row("tls-client-key-file", "", text),
		row("tls-ca-cert-file", "", text),
		row("tls-ca-cert-dir", "", text),
		row("tls-auth-clients", "yes", enum("no", "yes", "optional")),
		row("tls-protocols", "", protocols),
		row("tls-ciphers", "", ciphers),
		row("tls-ciphersuites", "", never("the cipher suites of TLS 1.3 cannot be chosen")),
		row("tls-dh-params-file", "", never("key exchange uses elliptic curves, never DH parameters")),
		row("tls-key-file-pass", "", never(plainKey)),
		row("tls-client-key-file-pass", "", never(plainKey)),
	}
}

// unsupportedRows take their default alone: ignoring any other value would
// leave the server less safe than its operator believes.
func unsupportedRows() []Setting {
	const noPrimary = "Copse logs in to no Redis primary: its peers prove cluster-secret"
	return []Setting{
		row("loadmodule", "", never("modules are not supported")).with(fileOnly | words),
		row("replicaof", "", replicaOf).alias("slaveof").with(startOnly | words),
		row("masterauth", "", never(noPrimary)),
		row("masteruser", "", never(noPrimary)),
		row("cluster-enabled", "no", kind(boolean).only("no", "Redis Cluster is not supported: give peers to replicate")).with(startOnly),
		row("bind-source-addr", "", never("the source address of peer connections cannot be chosen")),
		row("socket-mark-id", "0", integer(0, math.MaxUint32).only("0", "sockets cannot be marked")).with(startOnly),
	}
}

func sharedRows() []Setting {
	return []Setting{
		row("acl-pubsub-default", "resetchannels", enum("allchannels", "resetchannels")),
		row("notify-keyspace-events", "", eventClasses),
		row("proto-max-bulk-len", "536870912", memory(1<<20, maxLong).atMost(512<<20)),
		row("tracking-table-max-keys", "1000000", integer(0, maxLong)),
		row("busy-reply-threshold", "5000", integer(0, maxLong)).alias("lua-time-limit"),
		row("max-cache-lease", strconv.Itoa(DefaultMaxCacheLease), millis(kv.MaxLease)),
	}
}

func pinnedRows() []Setting {
	const (
		synced   = "every write is logged and synced"
		fresh    = "no node serves a stale read"
		closed   = "what it would allow is always refused"
		noResume = "TLS sessions are never resumed"
	)
	access := enum("no", "yes", "local")
	return []Setting{
		row("appendonly", "yes", boolean).because(synced),
		row("appendfsync", "always", enum("everysec", "always", "no")).because(synced),
		row("no-appendfsync-on-rewrite", "no", boolean).because(synced),
		row("save", "", savePoints).with(words).because(synced),
		row("stop-writes-on-bgsave-error", "yes", boolean).because(synced),
		row("replica-ignore-disk-write-errors", "no", boolean).because(synced),
		row("replica-serve-stale-data", "no", boolean).alias("slave-serve-stale-data").because(fresh),
		row("cluster-allow-reads-when-down", "no", boolean).because(fresh),
		row("min-replicas-to-write", "0", integer(0, maxInt)).alias("min-slaves-to-write").
			because("a write waits for every replica, and min-replicas is the fewest that there may be"),
		row("databases", strconv.Itoa(kv.Databases), integer(1, maxInt).atMost(kv.Databases)).with(startOnly).because("their number is fixed"),
		row("maxmemory-clients", "0", memoryOrPercent).because("buffers are limited for each client alone"),
		row("sanitize-dump-payload", "yes", enum("no", "yes", "clients")).because("payloads are always checked"),
		row("enable-debug-command", "no", access).with(startOnly).because(closed),
		row("enable-module-command", "no", access).with(startOnly).because(closed),
		row("enable-protected-configs", "no", access).with(startOnly).because(closed),
		row("tls-prefer-server-ciphers", "yes", boolean).because("the server always chooses the cipher"),
		row("tls-session-caching", "no", boolean).because(noResume),
		row("tls-session-cache-size", "0", integer(0, maxInt)).because(noResume),
		row("tls-session-cache-timeout", "0", integer(0, maxInt)).because(noResume),
	}
}
