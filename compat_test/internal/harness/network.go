package harness

import (
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/proxy"
)

// route is the connections that one node opens to another.
type route struct{ from, to *Server }

// NewProxiedCluster is NewCluster with a proxy on each route between the
// voters, so that Block, Isolate and Sever work. Clients, and nodes from
// NewJoiner, still connect directly.
func NewProxiedCluster(t testing.TB, args ...string) *Cluster {
	t.Helper()
	c := newVoters(t, args)
	c.routes = map[route]*proxy.Proxy{}
	for _, from := range c.Nodes {
		var peers []string
		for _, to := range c.Nodes {
			addr := to.PeerAddr
			if to != from {
				c.routes[route{from, to}] = proxy.New(t, addr)
				addr = c.routes[route{from, to}].Addr()
			}
			peers = append(peers, to.Name+"="+addr)
		}
		from.Args = append(from.Args, "--peers", strings.Join(peers, ","))
	}
	return c
}

// StartProxiedCluster starts a NewProxiedCluster and waits until all nodes serve.
func StartProxiedCluster(t testing.TB, args ...string) *Cluster {
	t.Helper()
	c := NewProxiedCluster(t, args...)
	c.Start()
	return c
}

func (c *Cluster) proxy(from, to *Server) *proxy.Proxy {
	c.t.Helper()
	p := c.routes[route{from, to}]
	if p == nil {
		c.t.Fatalf("no proxy lies between %s and %s; see NewProxiedCluster", from.Name, to.Name)
	}
	return p
}

// Block silently holds all that one node sends to another, until Heal.
func (c *Cluster) Block(from, to *Server) {
	c.t.Helper()
	c.proxy(from, to).BlackHole(proxy.Requests)
	c.proxy(to, from).BlackHole(proxy.Replies)
}

// Isolate blocks both directions between a node and the other voters.
func (c *Cluster) Isolate(n *Server) {
	c.t.Helper()
	for _, other := range c.Others(n) {
		c.Block(n, other)
		c.Block(other, n)
	}
}

// Sever closes the connections between two nodes, and new ones until Heal.
func (c *Cluster) Sever(a, b *Server) {
	c.t.Helper()
	c.proxy(a, b).Cut()
	c.proxy(b, a).Cut()
}

// Heal ends every partition. What was held arrives late.
func (c *Cluster) Heal() {
	for _, p := range c.routes {
		p.Heal()
	}
	for _, p := range c.etcdRoutes {
		p.Heal()
	}
}

// Exchanged counts the bytes that have passed between a node and the other voters.
func (c *Cluster) Exchanged(n *Server) (bytes int) {
	c.t.Helper()
	for _, other := range c.Others(n) {
		bytes += c.proxy(n, other).Carried() + c.proxy(other, n).Carried()
	}
	return bytes
}
