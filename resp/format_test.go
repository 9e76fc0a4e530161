package resp

import (
	"testing"

	"github.com/copsedb/copse/internal/version"
)

func TestANewCommandNamesTheNodeToUpgrade(t *testing.T) {
	t.Parallel()
	peers := freePeers(t, 3)
	configs, servers := make([]Config, len(peers)), make([]*Server, len(peers))
	for i, peer := range peers {
		configs[i] = testConfig(t)
		configs[i].Cluster.Node, configs[i].Cluster.Peers, configs[i].Cluster.Hold = peer.Name, peers, patience
	}
	configs[2].Cluster.MaxFormat = version.OldestFormat
	for i, config := range configs {
		s := launch(t, newPortable, config)
		s.locked(func() { s.router.table.Lookup([]byte("incr")).Format = version.Format })
		servers[i] = s
	}
	for _, s := range servers[:2] {
		awaitMember(t, s)
		awaitLocked(t, s, "the nodes have heard of each other", func() bool { return len(s.node.Status().Behind(version.Format)) == 1 })
		refusal := "'incr' needs data format 2: run " + peers[2].Name + " on a newer Copse..."
		dial(t, s).script(`
			incr n -> -ERR ` + refusal + `
			once 1 1 0 incr n -> -ERR ` + refusal + `
			eval "return redis.call('incr', 'n')" 0 -> -ERR ` + refusal + `
			multi -> +OK
			set n 1 -> +QUEUED
			incr n -> -ERR ` + refusal + `
			exec -> -EXECABORT...
			exists n -> :0`)
	}

	crash(t, servers[2])
	configs[2].Cluster.MaxFormat = 0
	launch(t, newPortable, configs[2])
	c := dial(t, servers[1])
	c.awaitInfo("copse_data_format", "2")
	c.script("incr n -> :1")
}
