// Package version numbers the build, and what it stores and shares with other nodes.
package version

import "encoding/binary"

// Release is the release of Copse.
const Release = "0.1.0"

// This build reads and writes the data formats from OldestFormat to Format. A
// format covers the layout of the files, the entries and records in them, and
// what applying an entry does.
//
// Entries and snapshots cross the network, so the peer protocol has the same
// numbers: a node that speaks version n of it knows format n.
const (
	OldestFormat = 1
	Format       = 2
)

// Each of these names the first format with one change, for the code that has to
// keep the earlier behaviour until then.
const (
	// RandomSessionIDs are drawn by the primary. Before, an id is a log index.
	RandomSessionIDs = 2
	// SessionShares keep one session's replies from evicting all the others.
	SessionShares = 2
	// ShortCursors fit a signed 32-bit integer.
	ShortCursors = 2
	// TrackedScripts log the keys that they read for a client with tracking on.
	TrackedScripts = 2
)

// EtcdFormat is the format of what the key in etcd holds.
const EtcdFormat = 1

// markByte starts a mark. No request or state record of any format starts with it.
const markByte = 0xff

// AppendMark appends the mark of a format. In the log it stands in place of a
// request, and the entries after it are of that format. In a snapshot it is the
// first record. The oldest format has no mark.
func AppendMark(dst []byte, format int) []byte {
	return binary.AppendUvarint(append(dst, markByte), uint64(format))
}

// Marked returns the format that b is the mark of, or zero if it is no mark.
func Marked(b []byte) int {
	if len(b) == 0 || b[0] != markByte {
		return 0
	}
	format, _ := binary.Uvarint(b[1:])
	return int(min(format, 1<<31-1))
}
