package rpc

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// CheckAddress refuses a malformed peer address, and one beyond loopback when
// there is no secret. It looks up no name: only loopback IPs and "localhost"
// count as loopback.
func CheckAddress(addr string, secret []byte) error {
	host, port, err := net.SplitHostPort(addr)
	if err != nil || strings.ContainsAny(host, " \t\r\n/=,") {
		return fmt.Errorf("peer address %q is not HOST:PORT", addr)
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return fmt.Errorf("peer address %q has no valid port number", addr)
	}
	if len(secret) == 0 && !isLoopback(host) {
		return fmt.Errorf("peer address %q is not loopback, so it needs a cluster secret", addr)
	}
	return nil
}

func isLoopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && ip.IsLoopback()
}
