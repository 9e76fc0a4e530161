package replica

import (
	"github.com/copsedb/copse/internal/codec"
	"github.com/copsedb/copse/internal/wal"
)

type kind uint8

const (
	kindAppend    kind = iota // primary to backup: entries, or none as a probe
	kindAck                   // backup to primary
	kindForward               // backup to primary: its clients' requests
	kindFetch                 // to a feeder: here is my log, send what I lack
	kindEntries               // from a feeder: the entries after the match
	kindChunk                 // from a feeder: part of its snapshot file
	kindInterrupt             // backup to primary: end the long operation at index first
)

// message is anything that passes between replicas. Its slices of bytes alias
// the buffer that it was decoded from.
type message struct {
	kind  kind
	epoch uint64

	// append
	first, count uint64
	probe        bool // answer even if nothing has changed
	occupancy    Occupancy
	// append, entries
	commit uint64
	// append, ack
	full bool
	// ack
	received, durable uint64
	gap               bool // entries before the last append never arrived
	// forward: the requests may be ordered only once the sender's request
	// numbered previous has been.
	boot, previous uint64

	// fetch, entries, chunk: id pairs an answer with its request
	id uint64
	// fetch
	log     history
	damaged wal.Position // a snapshot of the feeder's that did not verify
	// entries
	match, end uint64
	drained    bool // the feeder has nothing more on disk
	batches    []wal.Batch
	// fetch, chunk
	snapshot     wal.Position
	offset, size int64

	// append, forward, chunk
	data []byte
}

func codePosition(p *wal.Position, c *codec.Coder) {
	c.Uint(&p.Epoch)
	c.Uint(&p.Index)
}

func codeBatch(b *wal.Batch, c *codec.Coder) {
	count := int64(b.Count)
	c.Uint(&b.Epoch)
	c.Uint(&b.First)
	c.Int(&count)
	c.Bytes(&b.Data)
	b.Count = int(count)
}

func (m *message) code(c *codec.Coder) {
	c.Byte((*uint8)(&m.kind))
	c.Uint(&m.epoch)
	switch m.kind {
	case kindAppend:
		c.Uint(&m.first)
		c.Uint(&m.count)
		c.Uint(&m.commit)
		c.Bool(&m.probe)
		c.Byte((*uint8)(&m.occupancy))
		c.Bool(&m.full)
	case kindInterrupt:
		c.Uint(&m.first)
	case kindAck:
		c.Uint(&m.received)
		c.Uint(&m.durable)
		c.Bool(&m.gap)
		c.Bool(&m.full)
	case kindForward:
		c.Fixed(&m.boot)
		c.Uint(&m.previous)
	default:
		// Lists make their coder escape. Copying here keeps that allocation off
		// the messages above.
		transfer, coder := *m, *c
		transfer.codeTransfer(&coder)
		*m, *c = transfer, coder
	}
	c.Rest(&m.data)
}

func (m *message) codeTransfer(c *codec.Coder) {
	c.Fixed(&m.id)
	codePosition(&m.log.base, c)
	codePosition(&m.log.last, c)
	codec.List(c, &m.log.spans, codePosition)
	codePosition(&m.damaged, c)
	c.Uint(&m.commit)
	c.Uint(&m.match)
	c.Uint(&m.end)
	c.Bool(&m.drained)
	codec.List(c, &m.batches, codeBatch)
	codePosition(&m.snapshot, c)
	c.Int(&m.offset)
	c.Int(&m.size)
}

func (m *message) append(dst []byte) []byte {
	c := codec.Encoder(dst)
	m.code(&c)
	return c.Encoded()
}

func (m *message) decode(encoded []byte) bool {
	c := codec.Decoder(encoded)
	m.code(&c)
	return c.Done()
}
