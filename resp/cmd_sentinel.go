package resp

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"net"
	"slices"
	"strconv"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/reply"
)

const errNoSuchMaster = "ERR No such master with that name"

// Every node plays a sentinel too: it watches its peers as one would.
func sentinelRows() []row {
	const flags, since = anytime | command.NoScript, "2.8.4"
	rows := []row{
		newRow("get-master-addr-by-name", 3, sentinelAddress, flags, since, "Gives the address of a live node, the primary if possible."),
		newRow("master", 3, ofMaster(sentinelMaster), flags, since, "Describes that node."),
		newRow("masters", 2, sentinelMasters, flags, since, "Describes that node, in a list of one."),
		newRow("myid", 2, sentinelID, flags, "6.2.0", "Gives the id under which other nodes list this one."),
		newRow("replicas", 3, ofMaster(sentinelReplicas), flags, "5.0.0", "Describes the nodes other than that one."),
		newRow("sentinels", 3, ofMaster(sentinelOthers), flags, since, "Describes the nodes other than this one."),
		newRow("slaves", 3, ofMaster(sentinelReplicas), flags, since, "The old name of REPLICAS."),
	}
	for i := range rows {
		rows[i] = rows[i].with(serial).in(command.CatConnection)
	}
	return group("sentinel", container("sentinel", since, "Tells Sentinel-aware clients where to connect.", rows...))
}

func (c *conn) isMasterName(name []byte) bool {
	return string(name) == c.server.settings.Text("master-name")
}

// ofMaster makes a handler whose argument must be the master's name.
func ofMaster(describe func(*conn, []byte) []byte) handler {
	return func(c *conn, dst []byte, args [][]byte) []byte {
		if !c.isMasterName(args[2]) {
			return reply.Error(dst, errNoSuchMaster)
		}
		return describe(c, dst)
	}
}

func sentinelAddress(c *conn, dst []byte, args [][]byte) []byte {
	master := c.server.discovered().master
	if !c.isMasterName(args[2]) || !serves(master) {
		return reply.NullArray(dst, c.resp3)
	}
	host, port := clientAddress(master, c.laddr)
	return appendBulks(reply.Array(dst, 2), host, port)
}

func sentinelMasters(c *conn, dst []byte, _ [][]byte) []byte {
	if c.server.discovered().master.Name == "" {
		return reply.Array(dst, 0)
	}
	return sentinelMaster(c, reply.Array(dst, 1))
}

func sentinelMaster(c *conn, dst []byte) []byte {
	d := c.server.discovered()
	if d.master.Name == "" {
		return reply.Error(dst, errNoSuchMaster)
	}
	others := strconv.Itoa(max(len(d.status.Nodes)-1, 0))
	voters := slices.DeleteFunc(slices.Clone(d.status.Nodes), func(n cluster.NodeStatus) bool { return !n.Voter })
	return c.describeNode(dst, d.master, c.server.settings.Text("master-name"), "master", serves(d.master),
		"role-reported", "master", "config-epoch", strconv.FormatUint(d.status.Epoch, 10),
		"num-slaves", others, "num-other-sentinels", others, "quorum", strconv.Itoa(len(voters)/2+1))
}

func sentinelReplicas(c *conn, dst []byte) []byte {
	d := c.server.discovered()
	masterHost, masterPort := clientAddress(d.master, c.laddr)
	nodes := d.except(d.master.Name)
	dst = reply.Array(dst, len(nodes))
	for _, n := range nodes {
		link := "err"
		if serves(n) {
			link = "ok"
		}
		dst = c.describeNode(dst, n, net.JoinHostPort(clientAddress(n, c.laddr)), "slave", serves(n),
			"role-reported", "slave", "master-link-status", link, "master-host", masterHost, "master-port", masterPort,
			"slave-priority", "100", "slave-repl-offset", strconv.FormatUint(n.CommitIndex, 10))
	}
	return dst
}

func sentinelOthers(c *conn, dst []byte) []byte {
	nodes := c.server.discovered().except(c.server.name)
	dst = reply.Array(dst, len(nodes))
	for _, n := range nodes {
		dst = c.describeNode(dst, n, c.server.nodeID(n.Name), "sentinel", n.Reachable)
	}
	return dst
}

func sentinelID(c *conn, dst []byte, _ [][]byte) []byte {
	id := c.server.nodeID(c.server.name)
	if id == "" {
		c.refuse(errLoading)
		return reply.Error(dst, errLoading)
	}
	return reply.BulkString(dst, id)
}

// nodeID has the form of a run id, and is the same whichever node is asked, and
// whenever. It is empty until this node has heard which cluster it is in.
func (s *Server) nodeID(name string) string {
	id := s.node.Status().Cluster
	if id == "" {
		return ""
	}
	return fmt.Sprintf("%.20x", sha256.Sum256([]byte(id+" "+name)))
}

func (c *conn) describeNode(dst []byte, n cluster.NodeStatus, name, flags string, up bool, more ...string) []byte {
	if !up {
		flags = "s_down," + flags + ",disconnected"
	}
	host, port := clientAddress(n, c.laddr)
	fields := append([]string{"name", name, "ip", host, "port", port, "runid", c.server.nodeID(n.Name), "flags", flags}, more...)
	return appendBulks(reply.Map(dst, c.resp3, len(fields)/2), fields...)
}

// clientAddress says where a node takes clients. One that listens on every
// interface announces no host. It is then where its peers reach it, or else
// where the client has reached this node.
func clientAddress(n cluster.NodeStatus, reached string) (host, port string) {
	host, port, _ = net.SplitHostPort(n.Announce)
	peerHost, _, _ := net.SplitHostPort(n.Addr)
	reachedHost, _, _ := net.SplitHostPort(reached)
	if net.ParseIP(reachedHost) == nil { // a Unix socket
		reachedHost = "127.0.0.1"
	}
	return cmp.Or(host, peerHost, reachedHost), port
}
