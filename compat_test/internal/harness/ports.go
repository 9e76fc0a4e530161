package harness

import (
	"math/rand/v2"
	"net"
	"strconv"
	"testing"
)

// Ports come from below the range that kernels give to outgoing connections,
// so none is taken while its server restarts.
const firstPort, lastPort = 10000, 32000

// Addr is the loopback address with the given port.
func Addr(port int) string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(port)) }

// FreePorts reserves n consecutive loopback TCP ports for the rest of the
// test, and returns the first.
func FreePorts(t testing.TB, n int) int {
	t.Helper()
	for range 1000 {
		first := firstPort + rand.IntN(lastPort-firstPort-n)
		port := first
		for port < first+n && reserve(t, port) {
			port++
		}
		if port == first+n {
			return first
		}
	}
	t.Fatalf("found no %d free ports", n)
	return 0
}

// reserve holds the UDP port of the same number, which keeps other test
// processes away and leaves the TCP port to the server.
func reserve(t testing.TB, port int) bool {
	claim, err := net.ListenPacket("udp", Addr(port))
	if err != nil {
		return false
	}
	t.Cleanup(func() { _ = claim.Close() })
	// A child that is forked meanwhile would hold the trial listener for a moment.
	box := sandboxOf(t)
	box.forking.Lock()
	defer box.forking.Unlock()
	listener, err := net.Listen("tcp", Addr(port))
	return err == nil && listener.Close() == nil
}
