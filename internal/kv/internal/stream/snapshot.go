package stream

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// A chunk is a run of whole records, each a tag and the fields below. Numbers
// are uvarints, an id is two of them, and strings have their length in front.
// The records come in the order that Builder takes them.
const (
	tagNode     = 1 // base, last, added, weight, names, data
	tagGroup    = 2 // name, last id, entries read
	tagConsumer = 3 // name, seen, active
	tagDelivery = 4 // id, time, count
	tagEnd      = 5 // last id, highest deleted id, entries added
)

var errMalformed = errors.New("malformed stream record")

// frozen is a copy of a stream, and how far it has been read out.
type frozen struct {
	stream *stream
	nodes  int
	groups int

	group     *group // the latest
	consumers int

	consumer   consumer // the latest, with the count of deliveries still to go
	deliveries ID       // where those start
}

func (s *stream) Freeze() keyspace.Frozen { return &frozen{stream: s.clone()} }

func (f *frozen) Close() {}

func (f *frozen) Next(dst []byte) (out []byte, more bool) {
	full := len(dst) + keyspace.ChunkSize
	for more = true; more && len(dst) < full; {
		dst, more = f.appendRecord(dst)
	}
	return dst, more
}

func (f *frozen) appendRecord(dst []byte) (out []byte, more bool) {
	switch s := f.stream; {
	case f.nodes < s.nodes.Len():
		at, _ := s.nodes.GetAt(f.nodes)
		f.nodes++
		n := at.node
		dst = appendUints(dst, tagNode, n.base.Millis, n.base.Seq, n.last.Millis, n.last.Seq, uint64(n.added), uint64(n.weight))
		return appendString(appendString(dst, n.names), n.data), true
	case f.consumer.pending > 0:
		p, _ := f.group.nextHeld(f.consumer.number, f.deliveries)
		f.consumer.pending--
		f.deliveries, _ = p.ID.next()
		return appendUints(dst, tagDelivery, p.ID.Millis, p.ID.Seq, uint64(p.Time), uint64(p.Count)), true
	case f.group != nil && f.consumers < f.group.numbers.Len():
		name, number, _ := f.group.numbers.GetAt(f.consumers)
		f.consumer, f.deliveries = f.group.numbered(number), ID{}
		f.consumers++
		dst = appendString(append(dst, tagConsumer), []byte(name))
		return appendUints(dst, uint64(f.consumer.Seen), uint64(f.consumer.Active)), true
	case f.groups < s.groups.Len():
		name, g, _ := s.groups.GetAt(f.groups)
		f.group, f.consumers = g, 0
		f.groups++
		dst = appendString(append(dst, tagGroup), []byte(name))
		return appendUints(dst, g.LastID.Millis, g.LastID.Seq, uint64(g.EntriesRead)), true
	default:
		return appendUints(dst, tagEnd, s.LastID.Millis, s.LastID.Seq, s.MaxDeleted.Millis, s.MaxDeleted.Seq, uint64(s.Added)), false
	}
}

// decoder reads bytes that may be damaged. After a fault it gives zeros.
type decoder struct {
	rest   []byte
	failed bool
}

func (d *decoder) fail() { d.rest, d.failed = nil, true }

func (d *decoder) uint() uint64 {
	v, n := binary.Uvarint(d.rest)
	if n <= 0 {
		d.fail()
		return 0
	}
	d.rest = d.rest[n:]
	return v
}

func (d *decoder) int() int64 { return int64(d.uint()) }
func (d *decoder) id() ID     { return ID{d.uint(), d.uint()} }

func (d *decoder) upTo(limit int) int {
	v := d.uint()
	if v > uint64(limit) {
		d.fail()
		return 0
	}
	return int(v)
}

func (d *decoder) bytes() (b []byte) {
	size := d.uint()
	if size > uint64(len(d.rest)) {
		d.fail()
		return nil
	}
	b, d.rest = d.rest[:size], d.rest[size:]
	return b
}

// countStrings returns how many strings b consists of, or -1 if it is damaged.
func countStrings(b []byte) (count int) {
	d := decoder{rest: b}
	for ; len(d.rest) > 0; count++ {
		if d.bytes(); d.failed {
			return -1
		}
	}
	return count
}

func (s *stream) Load(chunk []byte, last bool) (err error) {
	if s.loading == nil {
		s.loading = &Builder{stream: s}
	}
	b, d, ended := s.loading, &decoder{rest: chunk}, false
	for len(d.rest) > 0 && !ended && err == nil {
		switch d.uint() {
		case tagNode:
			err = s.loadNode(d)
		case tagGroup:
			err = b.Group(Group{string(d.bytes()), d.id(), d.int()})
		case tagConsumer:
			err = b.Consumer(Consumer{string(d.bytes()), d.int(), d.int()})
		case tagDelivery:
			err = b.Delivery(Delivery{d.id(), d.int(), d.int()})
		case tagEnd:
			_, err = b.Finish(Counters{d.id(), d.id(), d.int()})
			s.loading, ended = nil, true
		default:
			d.fail()
		}
	}
	if err == nil && (d.failed || len(d.rest) > 0 || len(chunk) == 0 || ended != last) {
		return errMalformed
	}
	return err
}

// loadNode checks all that the readers of a node rely on. Until the end record,
// LastID is the highest id so far.
func (s *stream) loadNode(d *decoder) error {
	n := &node{owner: s.owner, base: d.id(), last: d.id(), added: d.upTo(nodeEntries), weight: d.upTo(nodeBytes),
		names: slices.Clone(d.bytes()), data: slices.Clone(d.bytes())}
	n.width = countStrings(n.names)
	if d.failed || n.width < 1 || !s.LastID.less(n.base) || len(n.data) == 0 && s.nodes.Len() > 0 {
		return errMalformed
	}
	s.LastID, _ = n.base.previous()
	for entries := (decoder{rest: n.data}); len(entries.rest) > 0; n.live++ {
		id, pairs := entries.id(), entries.upTo(len(n.data))
		id.Millis += n.base.Millis
		want := n.width
		if pairs > 0 {
			want = 2 * pairs
		}
		if countStrings(entries.bytes()) != want || !s.LastID.less(id) || n.last.less(id) {
			return errMalformed
		}
		s.LastID = id
	}
	if n.live > n.added {
		return errMalformed
	}
	if n.live == 0 {
		s.LastID = n.base
	}
	s.insertNode(n)
	return nil
}
