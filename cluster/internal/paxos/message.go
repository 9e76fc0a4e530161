package paxos

import (
	"cmp"

	"github.com/copsedb/copse/internal/codec"
)

// Ballot orders attempts to lead. No two voters use the same one.
type Ballot struct {
	Round uint64 `json:"round"`
	Node  string `json:"node"`
}

func (b Ballot) compare(o Ballot) int {
	return cmp.Or(cmp.Compare(b.Round, o.Round), cmp.Compare(b.Node, o.Node))
}

func (b *Ballot) code(c *codec.Coder) {
	c.Uint(&b.Round)
	c.String(&b.Node)
}

// Proposal is one value of the register. Each write replaces the whole value.
type Proposal struct {
	Ballot  Ballot `json:"ballot"`
	Version uint64 `json:"version"`
	Value   string `json:"value"`
}

func (p Proposal) newerThan(o Proposal) bool {
	return cmp.Or(p.Ballot.compare(o.Ballot), cmp.Compare(p.Version, o.Version)) > 0
}

type kind uint8

const (
	canvass   kind = iota // would you vote for me? Changes no state
	support               // yes
	prepare               // phase 1
	promise               // carries the voter's accepted proposal
	accept                // phase 2
	accepted              // Seq is the version
	confirm               // am I still leader? Also the leader's heartbeat
	confirmed             // Seq echoes the round
	reject                // Ballot is the higher promise
	resign                // the receiver should take over now
	recall                // a voter with no state asks for the others'
	recalled              // Seq echoes the asker's nonce
)

// Message passes between voters.
type Message struct {
	kind     kind
	ballot   Ballot
	seq      uint64
	proposal Proposal
	// blank and used describe the sender of a recalled message: whether it has
	// no voter state, and whether its replica has belonged to a cluster.
	blank, used bool
}

// Code encodes or decodes m.
func (m *Message) Code(c *codec.Coder) {
	c.Byte((*uint8)(&m.kind))
	m.ballot.code(c)
	c.Uint(&m.seq)
	m.proposal.Ballot.code(c)
	c.Uint(&m.proposal.Version)
	c.String(&m.proposal.Value)
	c.Bool(&m.blank)
	c.Bool(&m.used)
}
