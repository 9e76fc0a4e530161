package cli

import (
	"log/slog"
	"net"
	"os"
	"runtime"
	"slices"

	"github.com/copsedb/copse/cluster"
)

// shareCPUs gives a node its part of the CPUs, if all its peers are on this host.
// Go's idle threads spin while they look for work, on CPUs that the peers need.
func shareCPUs(peers []cluster.Peer, log *slog.Logger) {
	if len(peers) < 2 || os.Getenv("GOMAXPROCS") != "" || slices.ContainsFunc(peers, isRemote) {
		return
	}
	share := max(1, runtime.GOMAXPROCS(0)/len(peers))
	runtime.GOMAXPROCS(share)
	log.Info("all peers are on this host, so each takes a share of its CPUs; GOMAXPROCS overrides this", "cpus", share)
}

func isRemote(p cluster.Peer) bool {
	host, _, _ := net.SplitHostPort(p.Addr) // the node reports a malformed one
	return host != "localhost" && !net.ParseIP(host).IsLoopback()
}
