// Package version numbers the build, and what it shares with other nodes. The
// format of the data directory is wal.FormatVersion.
package version

// Release is the release of Copse.
const Release = "0.1.0"

// This build speaks the peer protocols from OldestProtocol to Protocol. A version
// covers all that crosses the wire after the handshake, entries and snapshots too.
const (
	OldestProtocol = 1
	Protocol       = 1
)

// EtcdFormat is the format of what the key in etcd holds.
const EtcdFormat = 1
