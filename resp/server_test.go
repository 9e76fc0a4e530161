package resp

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/resp/internal/netio"
)

func TestStartErrors(t *testing.T) {
	_, taken, err := net.SplitHostPort(serve(t, netio.NewNative).Addrs()[0].String())
	must(t, err)
	for setting, want := range map[string]string{
		"colour red":      "colour: unknown setting",
		"maxclients many": "maxclients: argument couldn't be parsed",
		"port " + taken:   "address already in use",
	} {
		if _, err := Start(testConfig(t, setting)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", setting, err, want)
		}
	}
}

func TestListensOnLoopbackByDefault(t *testing.T) {
	config := testConfig(t)
	config.Settings = [][2]string{{"port", "any"}}
	for _, addr := range launch(t, netio.NewNative, config).Addrs() {
		if !isLocal(addr) {
			t.Errorf("listening on %v", addr)
		}
	}
}

func TestShutdownCommandThenRestart(t *testing.T) {
	config := testConfig(t)
	s := launch(t, netio.NewNative, config)
	awaitMember(t, s)
	c := dial(t, s)
	c.send("incr n", "shutdown nosave", "incr n")
	c.expect(":1")
	c.expectEOF()
	must(t, c.Close())
	must(t, <-s.Done())
	must(t, s.Shutdown(t.Context()))

	s = launch(t, netio.NewNative, config)
	awaitMember(t, s)
	dial(t, s).script("get n -> 1")
}

func TestShutdownSaveWritesTheRDBFile(t *testing.T) {
	config := testConfig(t)
	s := launch(t, netio.NewNative, config)
	awaitMember(t, s)
	c := dial(t, s)
	c.send("set saved-key v", "shutdown save", "ping")
	c.expect("+OK")
	c.expectEOF()
	must(t, c.Close())
	must(t, <-s.Done())
	if file, err := os.ReadFile(s.saves.dump.Path()); err != nil || !bytes.Contains(file, []byte("saved-key")) {
		t.Errorf("the file holds %q, %v", file, err)
	}
}

func freePeers(t *testing.T, n int) []cluster.Peer {
	var peers []cluster.Peer
	for i := range n {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		must(t, err)
		defer func() { must(t, listener.Close()) }()
		peers = append(peers, cluster.Peer{Name: fmt.Sprint("n", i+1), Addr: listener.Addr().String()})
	}
	return peers
}

func TestThreeNodes(t *testing.T) {
	all := freePeers(t, 4)
	peers, extra := all[:3], all[3]
	var servers []*Server
	for _, peer := range peers {
		config := testConfig(t)
		config.Cluster.Node, config.Cluster.Peers, config.Cluster.Hold = peer.Name, peers, patience
		servers = append(servers, launch(t, netio.NewNative, config))
	}
	var c *client
	for i, s := range servers {
		awaitMember(t, s)
		c = dial(t, s)
		c.send("incr n", "wait 2 0", "waitaof 1 2 0", "get n", "info replication")
		c.expect(fmt.Sprint(":", i+1), ":2", "*2 :1 :2", fmt.Sprint(i+1), "# Replication\r\nrole:master\r\nconnected_slaves:2\r\n...")
	}

	c.send("copse failover nobody", "copse failover n2", "incr n")
	c.expect("-ERR ...", "+OK", ":4")
	eventually(t, "COPSE STATUS shows the new primary", func() bool {
		var status cluster.Status
		must(t, json.Unmarshal([]byte(c.do("copse status")), &status))
		return status.Primary == "n2"
	})
	var verification cluster.Verification
	must(t, json.Unmarshal([]byte(c.do("copse verify")), &verification))
	if !verification.Agree || len(verification.Digests) != 3 {
		t.Errorf("COPSE VERIFY gave %+v", verification)
	}

	config := testConfig(t)
	config.Cluster.Node, config.Cluster.Peers, config.Cluster.Join, config.Cluster.Listen = extra.Name, peers, true, extra.Addr
	launch(t, netio.NewNative, config)
	waiting := dial(t, servers[0])
	waiting.send("wait 3 0")
	c.script("copse add n4 " + extra.Addr + " -> +OK")
	waiting.expect(":3")
	c.script("copse remove n4 -> +OK")
	eventually(t, "two replicas are left", func() bool { return c.info("connected_slaves") == "2" })
}

func TestNodeWithoutItsPeers(t *testing.T) {
	config := testConfig(t)
	config.Cluster.Peers, config.Cluster.Hold = freePeers(t, 3), 50*time.Millisecond
	s := launch(t, netio.NewNative, config)
	awaitLocked(t, s, "the state is loaded", func() bool { return !s.node.Local().Loading })
	c := dial(t, s)
	c.send("incr n", "get n", "incr n")
	c.expect("-CLUSTERDOWN ...", "-CLUSTERDOWN ...", "-CLUSTERDOWN ...")
	c.script("ping -> +PONG")
	if role := c.info("copse_role"); role != "joining" && role != "out" {
		t.Errorf("copse_role is %q", role)
	}
}
