package resp

import (
	"strings"
	"testing"
)

// Each check is made once, straight after the node's first reply.
func TestStatusKeepsUpWithTheFirstReply(t *testing.T) {
	for _, first := range []string{"set k v -> +OK", "exists absent -> :0"} {
		for _, size := range []int{1, 3} {
			addrs := freePeers(t, 2*size)
			peers, web := addrs[:size], addrs[size:]
			var servers []*Server
			for i, peer := range peers {
				config := testConfig(t, "metrics-addr "+web[i].Addr)
				if config.Cluster.Hold = patience; size > 1 {
					config.Cluster.Node, config.Cluster.Peers = peer.Name, peers
				}
				servers = append(servers, launch(t, newPortable, config))
			}
			for i, s := range servers {
				c := dial(t, s)
				c.script(first)
				wantPart(t, httpGet(t, web[i].Addr, "/readyz"), "200 ok")
				wantPart(t, c.do("sentinel get-master-addr-by-name mymaster"), "127.0.0.1")
				role := c.info("copse_role")
				if role != "primary" && role != "backup" {
					t.Errorf("INFO gives the role %s", role)
				}
				if id := c.info("master_replid"); strings.Trim(id, "0") == "" {
					t.Errorf("INFO gives the cluster's id as %s", id)
				}
				wantPart(t, httpGet(t, web[i].Addr, "/metrics"), `copse_role{role="`+role+`"} 1`)
			}
		}
	}
}
