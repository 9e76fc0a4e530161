package control

import (
	"time"

	"github.com/copsedb/copse/cluster/internal/etcd"
	"github.com/copsedb/copse/cluster/internal/health"
	"github.com/copsedb/copse/cluster/internal/paxos"
	"github.com/copsedb/copse/cluster/internal/reconfig"
	"github.com/copsedb/copse/cluster/internal/replica"
	"github.com/copsedb/copse/internal/codec"
)

type kind uint8

const (
	kindPaxos     kind = iota // between voters
	kindHeartbeat             // from every node to every node; it also asks for a lease
	kindDirective             // from the leader
	kindEtcd                  // between voters, in place of kindPaxos
)

// message is anything that passes between control planes.
type message struct {
	kind    kind
	cluster string // empty if the sender does not know it yet
	etcdKey string // empty with the built-in register

	paxos paxos.Message
	etcd  etcd.Message

	// heartbeat
	report  health.Report
	request reconfig.Request
	// heartbeat, and echoed in the directive that grants a lease
	askedAt time.Duration

	// directive
	config  string
	plan    replica.Plan
	granted bool
	boot    uint64 // of the node that was granted a lease
	refused uint64 // id of a request
	refusal string
}

func (m *message) code(c *codec.Coder) {
	c.Byte((*uint8)(&m.kind))
	c.String(&m.cluster)
	c.String(&m.etcdKey)
	switch m.kind {
	case kindEtcd:
		m.etcd.Code(c)
	case kindPaxos:
		m.paxos.Code(c)
	case kindHeartbeat:
		m.report.Code(c)
		m.request.Code(c)
		c.Duration(&m.askedAt)
	case kindDirective:
		c.String(&m.config)
		m.plan.Code(c)
		c.Bool(&m.granted)
		c.Uint(&m.boot)
		c.Duration(&m.askedAt)
		c.Uint(&m.refused)
		c.String(&m.refusal)
	}
}
