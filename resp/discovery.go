package resp

import (
	"cmp"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/internal/kv"
)

// surveyInterval is how late a switch can be announced.
const surveyInterval = 50 * time.Millisecond

// discovery is what this node tells Sentinel-aware clients.
type discovery struct {
	status cluster.Status
	master cluster.NodeStatus // the node last named, which may have died since
	// switches holds the old and the new address of each change of master since the last
	// survey. A client may have been given either, however briefly it was named.
	switches []string
}

// serves reports whether clients can be sent to a node.
func serves(n cluster.NodeStatus) bool {
	return n.Announce != "" && (n.Role == cluster.RolePrimary || n.Role == cluster.RoleBackup)
}

// except lists the other nodes whose address is known.
func (d *discovery) except(name string) []cluster.NodeStatus {
	return slices.DeleteFunc(slices.Clone(d.status.Nodes), func(n cluster.NodeStatus) bool {
		return n.Name == name || n.Announce == ""
	})
}

// update names the primary. While there is none any member will do, since it
// holds commands through the failover, and the one already named is best: a
// switch makes clients drop their connections.
func (d *discovery) update(status cluster.Status) {
	d.status = status
	named := d.master.Name
	for _, fits := range []func(cluster.NodeStatus) bool{
		func(n cluster.NodeStatus) bool { return serves(n) && n.Role == cluster.RolePrimary },
		func(n cluster.NodeStatus) bool { return serves(n) && n.Name == named },
		serves,
	} {
		if i := slices.IndexFunc(status.Nodes, fits); i >= 0 {
			d.name(status.Nodes[i])
			return
		}
	}
	d.master.Role = cluster.RoleOut
}

func (d *discovery) name(next cluster.NodeStatus) {
	if old := d.master; old.Name != "" && (next.Name != old.Name || next.Announce != old.Announce) {
		oldHost, oldPort := clientAddress(old, "")
		host, port := clientAddress(next, "")
		d.switches = append(d.switches, strings.Join([]string{oldHost, oldPort, host, port}, " "))
	}
	d.master = next
}

// discovered brings discovery up to date.
func (s *Server) discovered() *discovery {
	s.discovery.update(s.node.Status())
	return &s.discovery
}

// survey keeps discovery current, and announces each switch.
func (s *Server) survey() {
	ticker := time.NewTicker(surveyInterval)
	defer ticker.Stop()
	for {
		s.locked(func() {
			d := s.discovered()
			for _, addresses := range d.switches {
				s.announceSwitch(s.settings.Text("master-name") + " " + addresses)
			}
			d.switches = nil
		})
		select {
		case <-ticker.C:
		case <-s.running.Done():
			return
		}
	}
}

// announceSwitch tells this node's subscribers alone: each node tells its own.
func (s *Server) announceSwitch(message string) {
	s.log.Info("sending Sentinel clients to another node", "switch", message)
	s.publish(&kv.Effect{Key: []byte("+switch-master"), Message: []byte(message), Stamp: s.hub.stamp})
}

// announcement is the address that this node gives out, or "" if it has no TCP port.
func (s *Server) announcement() string {
	v := &s.settings
	if given := v.Text("announce"); given != "" {
		return given
	}
	port := cmp.Or(v.Port, v.Int("tls-port"))
	if v.Bool("tls-replication") { // as Redis's replicas do
		port = cmp.Or(v.Int("tls-port"), port)
	}
	var best net.IP
	for _, addr := range s.Addrs() {
		if tcp, ok := addr.(*net.TCPAddr); ok && (best == nil || best.IsLoopback() && !tcp.IP.IsLoopback()) {
			best = tcp.IP
		}
	}
	if best == nil {
		return ""
	}
	host := best.String()
	if best.IsUnspecified() {
		host = ""
	}
	port = cmp.Or(v.Int("replica-announce-port"), port)
	return net.JoinHostPort(cmp.Or(v.Text("replica-announce-ip"), host), strconv.FormatInt(port, 10))
}
