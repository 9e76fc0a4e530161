package compat

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

// fetch returns the status and body of a page, or 0 if there is no answer.
func fetch(addr, path string) (status int, body string) {
	web := http.Client{Timeout: harness.Patience, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := web.Get("http://" + addr + path)
	if err != nil {
		return 0, ""
	}
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		return 0, ""
	}
	return response.StatusCode, string(text)
}

func awaitStatus(t *testing.T, addr, path string, want int) {
	t.Helper()
	harness.Await(t, path+" to give "+strconv.Itoa(want), func() bool {
		status, _ := fetch(addr, path)
		return status == want
	})
}

// awaitMetrics waits for one scrape in which each pattern matches a whole line.
func awaitMetrics(t *testing.T, addr string, patterns ...string) {
	t.Helper()
	var page, lacking string
	defer func() {
		if lacking != "" {
			t.Logf("nothing matches %s in\n%s", lacking, page)
		}
	}()
	harness.Await(t, "the metrics", func() bool {
		_, page = fetch(addr, "/metrics")
		for _, lacking = range patterns {
			if !regexp.MustCompile("(?m)^" + lacking + "$").MatchString(page) {
				return false
			}
		}
		lacking = ""
		return true
	})
}

const positive = `0?\.?0*[1-9][-+.e\d]*`

func TestMetricsAndLogsFollowAFailover(t *testing.T) {
	t.Parallel()
	cluster, web := harness.NewCluster(t, "--hold", "1m", "--maxmemory", "100000000"), map[*harness.Server]string{}
	for _, n := range cluster.Nodes {
		web[n] = harness.Addr(harness.FreePorts(t, 1))
		n.Args = append(n.Args, "--metrics-addr", web[n])
	}
	first := cluster.Nodes[0]
	first.Launch()
	awaitStatus(t, web[first], "/healthz", http.StatusOK)
	awaitStatus(t, web[first], "/readyz", http.StatusServiceUnavailable)
	awaitMetrics(t, web[first], `copse_role{role="joining"} 1`, `copse_epoch 0`, `copse_node_reachable{node="n2"} 0`)

	cluster.Start()
	watched := cluster.Backup()
	awaitStatus(t, web[watched], "/readyz", http.StatusOK)
	c := watched.Connect(t)
	c.Expect("+OK", "SET", "k", "v")
	c.Expect("+OK", "SET", "brief", "v", "EX", "9999")
	c.Call("LPUSH", "k", "v")
	awaitMetrics(t, web[watched],
		`copse_commands_total{command="set"} 2`, `copse_commands_failed_total{command="lpush"} 1`, `copse_errors_total{code="WRONGTYPE"} 1`,
		`copse_command_duration_seconds_count{command="set"} 2`, `copse_command_duration_seconds_sum{command="set"} `+positive,
		`copse_sync_duration_seconds_count `+positive, `copse_keys{db="0"} 2`, `copse_expiring_keys{db="0"} 1`,
		`copse_members 3`, `copse_node_lag_entries{node="n3"} 0`, `copse_node_lease_seconds{node="n3"} `+positive,
		`copse_cache_leases 0`, `copse_max_memory_bytes 1e\+08`, `copse_disk_full 0`, `go_goroutines \d+`)
	harness.Await(t, "INFO to list the other members", func() bool {
		return strings.HasPrefix(watched.Info()["slave1"], "ip=127.0.0.1,port=")
	})

	for _, n := range cluster.Nodes { // a new voter needs all the others to get its first state
		harness.Await(t, n.Name+" to vote", func() bool {
			_, err := os.Stat(filepath.Join(n.Dir, "voter"))
			return err == nil
		})
	}
	victim := cluster.Others(watched)[0]
	victim.Kill()
	c.Expect("+OK", "SET", "k", "later")
	awaitMetrics(t, web[watched], `copse_epoch_changes_total `+positive, `copse_members 2`,
		`copse_node_member{node="`+victim.Name+`"} 0`, `copse_node_lag_entries{node="`+victim.Name+`"} `+positive)

	structured := regexp.MustCompile(`^time=\S+ level=[A-Z]+ msg=`)
	change := regexp.MustCompile(`msg="epoch is live" epoch=\d+ primary=n\d members=".+" reason="(.+)"\n`)
	var reasons string
	for _, n := range cluster.Nodes {
		for line := range strings.Lines(n.Output()) {
			if !strings.HasSuffix(line, "\n") {
				continue // it is being written
			}
			if match := change.FindStringSubmatch(line); match != nil {
				reasons += match[1] + "\n"
			} else if !structured.MatchString(line) || strings.Contains(line, "epoch is live") {
				t.Errorf("%s logged %q", n.Name, line)
			}
		}
	}
	if !strings.Contains(reasons, "the cluster formed") || !strings.Contains(reasons, victim.Name+" ") {
		t.Errorf("the reasons for the epochs were\n%s", reasons)
	}

	for _, n := range cluster.Others(watched) {
		n.Kill()
	}
	awaitStatus(t, web[watched], "/readyz", http.StatusServiceUnavailable)
	awaitStatus(t, web[watched], "/healthz", http.StatusOK)
}

func TestRedisExporter(t *testing.T) {
	t.Parallel()
	program := harness.Need(t, "prometheus-redis-exporter")
	node := harness.StartLone(t, "--requirepass", "secret", "--slowlog-log-slower-than", "0", "--latency-monitor-threshold", "1", "--hold", "1m")
	c := node.Connect(t)
	c.Expect("+OK", "SET", "k", "12", "EX", "9999")
	c.Expect("3", "RPUSH", "jobs", "a", "b", "c")
	c.Call("INCR", "jobs")
	c.Call("EVAL", "for i = 1, 2e6 do end", "0") // far more than a millisecond on any machine

	addr := harness.Addr(harness.FreePorts(t, 1))
	exporter := harness.NewProcess(t, "exporter", program, "--redis.addr", "redis://"+node.Addr, "--redis.password", "secret",
		"--web.listen-address", addr, "--check-keys", "jobs", "--export-client-list", "--include-system-metrics", "--connection-timeout", "1m")
	exporter.Launch()
	awaitMetrics(t, addr, `redis_up 1`, `redis_exporter_last_scrape_error{err=""} 0`, `redis_instance_info{.*role="master".*} 1`,
		`redis_db_keys{db="db0"} 2`, `redis_db_keys_expiring{db="db0"} 1`, `redis_key_size{db="db0",key="jobs"} 3`,
		`redis_commands_total{cmd="rpush"} 1`, `redis_commands_failed_calls_total{cmd="incr"} 1`, `redis_errors_total{err="WRONGTYPE"} 1`,
		`redis_commands_duration_seconds_total{cmd="set"} `+positive, `redis_latency_percentiles_usec{cmd="set",quantile="50"} `+positive,
		`redis_slowlog_length `+positive, `redis_slowlog_last_id `+positive, `redis_latency_spike_last{event_name="command"} `+positive,
		`redis_memory_used_bytes `+positive, `redis_config_maxclients 10000`, `redis_connected_clients `+positive,
		`redis_connected_clients_details{.*} 1`, `redis_master_repl_offset `+positive, `redis_aof_enabled 1`)
	if output := exporter.Output(); strings.Contains(output, "level=error") {
		t.Errorf("the exporter logged\n%s", output)
	}
}

func TestRedisCLIStat(t *testing.T) {
	t.Parallel()
	program := harness.Need(t, "redis-cli")
	node := harness.StartLone(t, "--hold", "1m")
	c := node.Connect(t)
	c.Expect("+OK", "MSET", "a", "1", "b", "2", "c", "3")
	stat := harness.NewProcess(t, "redis-cli", program, "-h", "127.0.0.1", "-p", strconv.Itoa(node.Port), "--stat", "-i", "0.01")
	stat.Launch()
	// The columns are keys, memory, clients, blocked clients, requests and connections.
	row := regexp.MustCompile(`(?m)^3 +[1-9][\d.]*[BKM] +2 +0 +\d+ \(\+[1-9]\d*\) +[1-9]\d* `)
	harness.Await(t, "a row of statistics", func() bool { return row.MatchString(stat.Output()) })
	stat.Kill()
	harness.Await(t, "a rate of commands", func() bool { return !strings.HasPrefix(node.Info()["instantaneous_ops_per_sec"]+"0", "0") })
}
