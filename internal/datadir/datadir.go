// Package datadir names what a node keeps in its directory.
package datadir

const (
	// Log is the directory of the log and its snapshots.
	Log = "log"
	// LogState is the file that every log has in its directory.
	LogState = "state"
	// Voter is the file of the node's Paxos state.
	Voter = "voter"
)
