package harness

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/proxy"
)

// OnEtcd reports whether COPSE_TEST_ETCD=1 gives every cluster an etcd of its own
// in place of the built-in register.
func OnEtcd() bool { return os.Getenv("COPSE_TEST_ETCD") == "1" }

// Etcd is one member of an etcd cluster.
type Etcd struct {
	*Process
	Addr, URL string
	// Credentials are the flags that Ctl needs, once etcd asks for any.
	Credentials []string

	peerURL  string
	identity []string // the flags that a restore needs too
	dir      string
}

// NewEtcd prepares the members of an etcd cluster without starting them.
func NewEtcd(t testing.TB, scheme string, members int, args ...string) []*Etcd {
	t.Helper()
	path, all, peers := Need(t, "etcd"), make([]*Etcd, members), make([]string, members)
	for i := range all {
		name, port := "etcd"+string(rune('1'+i)), FreePorts(t, 2)
		e := &Etcd{Addr: Addr(port), peerURL: "http://" + Addr(port+1), dir: filepath.Join(Dir(t), "data")}
		e.Process, e.URL = NewProcess(t, name, path), scheme+"://"+e.Addr
		e.Env = []string{"ETCD_UNSUPPORTED_ARCH=arm64"} // older releases ask for it there
		all[i], peers[i] = e, name+"="+e.peerURL
	}
	if members == 1 {
		args = append(args, "--heartbeat-interval", "20", "--election-timeout", "100") // it starts sooner
	}
	for _, e := range all {
		e.identity = []string{"--name", e.Name, "--data-dir", e.dir, "--initial-advertise-peer-urls", e.peerURL, "--initial-cluster", strings.Join(peers, ",")}
		e.Args = slices.Concat(e.identity, []string{"--listen-peer-urls", e.peerURL, "--listen-client-urls", e.URL, "--advertise-client-urls", e.URL}, args)
	}
	return all
}

// StartEtcd starts an etcd of one member and waits until it serves.
func StartEtcd(t testing.TB) *Etcd {
	t.Helper()
	e := NewEtcd(t, "http", 1)[0]
	e.Start()
	return e
}

// Start launches the member if it is not running, and waits until it serves.
func (e *Etcd) Start() {
	e.t.Helper()
	if !e.Running() {
		e.Launch()
	}
	Await(e.t, e.Name+" to serve", func() bool {
		if !e.Running() {
			e.t.Fatalf("%s is not running", e.Name)
		}
		ctl := e.ctl("get", "any", "--dial-timeout", "250ms", "--command-timeout", "5s")
		_, status := ctl.Run()
		return status == 0
	})
}

func (e *Etcd) ctl(args ...string) *Process {
	e.t.Helper()
	p := NewProcess(e.t, "etcdctl", Need(e.t, "etcdctl"), slices.Concat([]string{"--endpoints", e.URL}, e.Credentials, args)...)
	p.Env = []string{"ETCDCTL_API=3"}
	return p
}

// Ctl runs etcdctl against the member, requires success, and returns its output.
func (e *Etcd) Ctl(args ...string) string {
	e.t.Helper()
	output, status := e.ctl(append(args, "--dial-timeout", Patience.String(), "--command-timeout", Patience.String())...).Run()
	if status != 0 {
		e.t.Fatalf("etcdctl %q exited with %d", args, status)
	}
	return strings.TrimSpace(output)
}

// Backup saves a snapshot of an etcd of one member. The result restores it.
func (e *Etcd) Backup() (restore func()) {
	e.t.Helper()
	snapshot := filepath.Join(Dir(e.t), "snapshot")
	e.Ctl("snapshot", "save", snapshot)
	return func() {
		e.t.Helper()
		e.Kill()
		if err := os.RemoveAll(e.dir); err != nil {
			e.t.Fatal(err)
		}
		e.Ctl(append([]string{"snapshot", "restore", snapshot}, e.identity...)...)
		e.Start()
	}
}

// UseEtcd gives a cluster that has not started an etcd of its own, unless it has
// one. Each voter reaches it through a proxy, which Heal mends.
func (c *Cluster) UseEtcd() {
	c.t.Helper()
	if c.Etcd != nil {
		return
	}
	c.Etcd, c.etcdRoutes = StartEtcd(c.t), map[*Server]*proxy.Proxy{}
	for _, n := range c.Nodes {
		c.etcdRoutes[n] = proxy.New(c.t, c.Etcd.Addr)
		n.Args = append(n.Args, "--etcd", "http://"+c.etcdRoutes[n].Addr())
	}
}

// EtcdRoute is the proxy between a voter and etcd.
func (c *Cluster) EtcdRoute(n *Server) *proxy.Proxy { return c.etcdRoutes[n] }
