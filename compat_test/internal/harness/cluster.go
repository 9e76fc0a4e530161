package harness

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/proxy"
)

const voters = 3

// Cluster is three voting Copse nodes, n1 to n3, and any that NewJoiner added.
type Cluster struct {
	Nodes []*Server
	// Peers is the value of --peers.
	Peers string
	// Etcd is nil with the built-in register, or if the arguments have --etcd.
	Etcd *Etcd

	t          testing.TB
	args       []string
	routes     map[route]*proxy.Proxy
	etcdRoutes map[*Server]*proxy.Proxy
}

// NewCluster prepares three nodes without starting them. The arguments go to each.
func NewCluster(t testing.TB, args ...string) *Cluster {
	t.Helper()
	c := newVoters(t, args)
	for _, n := range c.Nodes {
		n.Args = append(n.Args, "--peers", c.Peers)
	}
	return c
}

func newVoters(t testing.TB, args []string) *Cluster {
	t.Helper()
	c := &Cluster{t: t, args: args}
	var peers []string
	for range voters {
		n := c.addNode()
		peers = append(peers, n.Name+"="+n.PeerAddr)
	}
	c.Peers = strings.Join(peers, ",")
	if OnEtcd() && !slices.Contains(args, "--etcd") {
		c.UseEtcd()
	}
	return c
}

func (c *Cluster) addNode() *Server {
	c.t.Helper()
	name := fmt.Sprintf("n%d", len(c.Nodes)+1)
	peerAddr := Addr(FreePorts(c.t, 1))
	n := NewNode(c.t, name, append([]string{"--node", name}, c.args...)...)
	n.PeerAddr = peerAddr
	c.Nodes = append(c.Nodes, n)
	return n
}

// NewJoiner prepares one more node, with --join, without starting or adding it.
func (c *Cluster) NewJoiner() *Server {
	c.t.Helper()
	n := c.addNode()
	n.Args = append(n.Args, "--peers", c.Peers, "--join", "--peer-listen", n.PeerAddr)
	return n
}

// StartCluster starts three nodes and waits until all of them serve.
func StartCluster(t testing.TB, args ...string) *Cluster {
	t.Helper()
	c := NewCluster(t, args...)
	c.Start()
	return c
}

// Start launches the nodes that are not running, and waits until all serve.
func (c *Cluster) Start() {
	c.t.Helper()
	for _, n := range c.Nodes {
		if !n.Running() {
			n.Launch()
		}
	}
	c.AwaitSettled()
}

// AwaitSettled waits until the running nodes are one primary and its backups,
// all in one epoch. None of them may be paused.
func (c *Cluster) AwaitSettled() {
	c.t.Helper()
	Await(c.t, "the cluster to settle", func() bool {
		epochs, primaries := map[string]bool{}, 0
		for _, n := range c.Nodes {
			if !n.Running() {
				continue
			}
			info := n.Info()
			epochs[info["copse_epoch"]] = true
			if info["copse_role"] == "primary" {
				primaries++
			} else if info["copse_role"] != "backup" {
				return false
			}
		}
		return primaries == 1 && len(epochs) == 1
	})
}

// Others lists the voters apart from n.
func (c *Cluster) Others(n *Server) []*Server {
	return slices.DeleteFunc(slices.Clone(c.Nodes[:voters]), func(other *Server) bool { return other == n })
}

// Primary waits until a node other than the given ones is primary.
func (c *Cluster) Primary(except ...*Server) *Server {
	c.t.Helper()
	return c.find("primary", except)
}

// Backup waits until a node other than the given ones is a backup.
func (c *Cluster) Backup(except ...*Server) *Server {
	c.t.Helper()
	return c.find("backup", except)
}

func (c *Cluster) find(role string, except []*Server) *Server {
	c.t.Helper()
	var i int
	Await(c.t, "a "+role, func() bool {
		i = slices.IndexFunc(c.Nodes, func(n *Server) bool {
			return n.Running() && !slices.Contains(except, n) && n.Role() == role
		})
		return i >= 0
	})
	return c.Nodes[i]
}
