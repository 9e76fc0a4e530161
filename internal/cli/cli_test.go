package cli

import (
	"encoding/json"
	"net"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
	"github.com/tidwall/redcon"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/resp"
)

func run(line string) (stdout, stderr string, status int) {
	var out, errs strings.Builder
	status = Main(strings.Fields(line), &out, &errs)
	return out.String(), errs.String(), status
}

func TestFlagsBecomeAConfig(t *testing.T) {
	t.Setenv(secretVariable, "overridden")
	var f serverFlags
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	f.register(flags)
	line := "--port 1 --SAVE 60 1 --port 2 --dir d --node c --peers a=h:1,b=h:2 --join --peer-listen :3 --min-replicas 2 --hold 1s --max-format 1 --cluster-secret s"
	if err := flags.Parse(joinWords(strings.Fields(line), flags)); err != nil {
		t.Fatal(err)
	}
	want := resp.Config{
		ImportDir: ".",
		Directives: []resp.Directive{
			{Name: "port", Args: []string{"1"}}, {Name: "save", Args: []string{"60", "1"}},
			{Name: "port", Args: []string{"2"}}, {Name: "dir", Args: []string{"d"}},
		},
		Cluster: cluster.Config{
			Node: "c", Peers: []cluster.Peer{{Name: "a", Addr: "h:1"}, {Name: "b", Addr: "h:2"}},
			Join: true, Listen: ":3", Secret: []byte("s"), Dir: "d", MinReplicas: 2, Hold: time.Second, MaxFormat: 1,
		},
	}
	if got, err := f.config(); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v (%v)\nwant %+v", got, err, want)
	}
}

func TestBadCommandLinesTouchNothing(t *testing.T) {
	t.Chdir(t.TempDir())
	for line, reason := range map[string]string{
		"--nope 1":                           "unknown flag",
		"--prot 1":                           "did you mean --port?",
		"--requirepass a b":                  "needs quotes",
		"clutser":                            "no subcommand",
		"--dir=":                             "--dir is empty",
		"--hold 0s":                          "positive",
		"--min-replicas -1":                  "positive",
		"--min-replicas 2":                   "need --peers",
		"--join":                             "need --peers",
		"--peers a=h:1":                      "needs --node",
		"--node b --peers a=h:1 --join":      "needs --peer-listen",
		"--node a --peers h:1":               "not NAME=HOST:PORT",
		"--node a --peers a=h:1,":            "not NAME=HOST:PORT",
		"--node a --peers a=h:1,a=h:2":       "repeats",
		"--node a --peers a=h:1,b=h:1":       "repeats",
		"--cluster-secret-file missing":      "reading the cluster secret",
		"--cluster-secret-file /dev/null":    "is empty",
		"dev --port 65535":                   "valid ports",
		"dev --port 20000 --peer-port 20002": "overlap",
		"cluster nope":                       "unknown command",
		"cluster failover":                   "usage: copse cluster failover NODE",
		"cluster add n4":                     "not NAME=HOST:PORT",
		"cluster status --addr 6379":         "not HOST:PORT",
		"check missing":                      "missing",
		"cluster reseed missing":             "missing",

		"--cluster-secret s --cluster-secret-file f": "not both",

		"--etcd-prefix /a":                                   "need --etcd",
		"--etcd 127.0.0.1:1":                                 "URL 1 is not http://HOST:PORT",
		"--etcd http://127.0.0.1:1,":                         "URL 2 is not http://HOST:PORT",
		"--etcd http://127.0.0.1:1/path":                     "URL 1 is not http://HOST:PORT",
		"--etcd http://u:p@127.0.0.1:1":                      "holds a user or a password",
		"--etcd http://127.0.0.1:1,https://127.0.0.1:2":      "mix http and https",
		"--etcd http://127.0.0.1:1 --etcd-user u":            "go together",
		"--etcd http://127.0.0.1:1 --etcd-prefix é":          "ASCII",
		"--etcd https://127.0.0.1:1 --etcd-cert c":           "--etcd-cert and --etcd-key go together",
		"--etcd https://127.0.0.1:1 --etcd-cacert /dev/null": "holds no certificate",
	} {
		if stdout, stderr, status := run(line); status != 1 || stdout != "" || !strings.Contains(stderr, reason) {
			t.Errorf("copse %s: status %d, %q, %q; want %q", line, status, stdout, stderr, reason)
		}
	}
	if left, err := filepath.Glob("*"); err != nil || len(left) > 0 {
		t.Errorf("left behind: %q (%v)", left, err)
	}
}

func TestEveryFlagIsDocumented(t *testing.T) {
	page, err := os.ReadFile("../../docs/cli.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, flags := range []*pflag.FlagSet{newServeCommand().Flags(), newDevCommand().Flags(), newStatusCommand().Flags()} {
		flags.VisitAll(func(f *pflag.Flag) {
			if !f.Hidden && !strings.Contains(string(page), "--"+f.Name) {
				t.Errorf("docs/cli.md lacks --%s", f.Name)
			}
		})
	}
}

// fakeNode answers one command with a bulk string, and all others with an error.
func fakeNode(t *testing.T, command, reply string) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		_ = redcon.Serve(listener, func(conn redcon.Conn, cmd redcon.Command) {
			if string(cmd.Args[len(cmd.Args)-1]) == command {
				conn.WriteBulkString(reply)
			} else {
				conn.WriteError("ERR refused")
			}
		}, nil, nil)
	}()
	return listener.Addr().String()
}

func encode[T any](t *testing.T, v T) string {
	t.Helper()
	b, err := json.Marshal(v)
	if err != nil {
		t.Fatal(err)
	}
	return string(b)
}

func TestWhatNodesAnswer(t *testing.T) {
	status := encode(t, cluster.Status{Cluster: "c1", Epoch: 4, Primary: "n1", Nodes: []cluster.NodeStatus{
		{Name: "n1", Addr: "h:1", Role: "primary", Voter: true, Reachable: true, Epoch: 4, CommitIndex: 90, LeaseMillis: 300},
		{Name: "n2", Addr: "h:2", Role: "backup"},
	}})
	split := encode(t, cluster.Verification{Index: 7, Digests: map[string]string{"n2": "bb", "n1": "aa"}})
	for _, c := range []struct{ line, lastWord, reply, stdout, stderr string }{
		{"status", "STATUS", status, `cluster c1, epoch 4, primary n1, config leader none

NODE  PEER ADDRESS  VOTER  ROLE         EPOCH  COMMIT  LAG  LEASE
n1    h:1           yes    primary      4      90      0    300ms
n2    h:2           no     unreachable  -      -       -    -
`, ""},
		{"status", "STATUS", "{", "", "reading the answer"},
		{"verify", "VERIFY", split, "aa  n1\nbb  n2\n", "disagree at log index 7"},
		{"remove n2", "other", "", "", "ERR refused"},
		{"health", "copse", "# Copse\r\ncopse_role:backup\r\n", "backup\n", ""},
		{"health", "copse", "# Copse\r\ncopse_role:joining\r\n", "", "its role is joining"},
		{"health", "copse", "", "", "not a Copse node"},
	} {
		stdout, stderr, status := run("cluster " + c.line + " --addr " + fakeNode(t, c.lastWord, c.reply))
		if stdout != c.stdout || !strings.Contains(stderr, c.stderr) || (status == 0) != (c.stderr == "") {
			t.Errorf("%s: status %d\n%s%s", c.line, status, stdout, stderr)
		}
	}
}

func TestAFrozenNodeIsUnhealthy(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0") // connects, and never answers
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	if _, stderr, status := run("cluster health --timeout 50ms --addr " + listener.Addr().String()); status != 1 || !strings.Contains(stderr, "no answer") {
		t.Errorf("status %d: %s", status, stderr)
	}
}
