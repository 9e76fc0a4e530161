// Package datadir names what a node keeps in its directory.
package datadir

const (
	// Log is the directory of the log and its snapshots.
	Log = "log"
	// Voter is the file of the node's Paxos state.
	Voter = "voter"
)
