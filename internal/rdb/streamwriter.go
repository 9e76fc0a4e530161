package rdb

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"iter"
	"slices"
)

// Redis's default limits for a node.
const (
	nodeEntries = 100
	nodeBytes   = 4096
)

// StreamValue is a stream. Version 10 has no place for a consumer's Active time.
func StreamValue(entries iter.Seq2[ID, [][]byte], tail *StreamTail) Value {
	return streamValue(encStreamCounters, entries, tail)
}

// EmptyStreamValue is a stream without entries, in version 11 so that it loses
// nothing. It is for payloads, not for files.
func EmptyStreamValue(tail *StreamTail) Value {
	return streamValue(encStreamActive, func(func(ID, [][]byte) bool) {}, tail)
}

func streamValue(encoding byte, entries iter.Seq2[ID, [][]byte], tail *StreamTail) Value {
	return Value{encoding, func(dst []byte) []byte {
		var node nodeWriter
		var first ID
		var length uint64
		start := len(dst)
		for id, fields := range entries {
			if length++; length == 1 {
				first = id
			}
			if node.entries == nodeEntries || len(node.body.body)+sizeOf(fields) > nodeBytes {
				dst = node.flush(dst)
			}
			node.add(id, fields)
		}
		dst = node.flush(dst)
		dst = slices.Insert(dst, start, appendLength(nil, node.flushed)...)
		dst = appendID(appendID(appendID(appendLength(dst, length), tail.LastID), first), tail.MaxDeleted)
		dst = appendLength(appendLength(dst, uint64(tail.Added)), uint64(len(tail.Groups)))
		for _, g := range tail.Groups {
			dst = appendGroup(dst, encoding, g)
		}
		return dst
	}}
}

func sizeOf(fields [][]byte) (size int) {
	for _, field := range fields {
		size += len(field)
	}
	return size
}

type nodeWriter struct {
	base       ID
	names      [][]byte
	head, body listpack
	entries    int64
	flushed    uint64
}

func (w *nodeWriter) add(id ID, fields [][]byte) {
	pairs := len(fields) / 2
	if w.entries++; w.entries == 1 {
		w.base, w.names = id, w.names[:0]
		for i := range pairs {
			w.names = append(w.names, bytes.Clone(fields[2*i]))
		}
	}
	same := pairs == len(w.names)
	for i := 0; same && i < pairs; i++ {
		same = bytes.Equal(fields[2*i], w.names[i])
	}
	before, flags := w.body.count, int64(0)
	if same {
		flags = entrySameNames
	}
	w.body.addInt(flags)
	w.body.addInt(int64(id.Millis - w.base.Millis))
	w.body.addInt(int64(id.Seq - w.base.Seq))
	if !same {
		w.body.addInt(int64(pairs))
	}
	for i, field := range fields {
		if !same || i%2 == 1 {
			w.body.addString(field)
		}
	}
	w.body.addInt(int64(w.body.count - before))
}

func (w *nodeWriter) flush(dst []byte) []byte {
	if w.entries == 0 {
		return dst
	}
	w.head.addInt(w.entries)
	w.head.addInt(0)
	w.head.addInt(int64(len(w.names)))
	for _, name := range w.names {
		w.head.addString(name)
	}
	w.head.addInt(0)
	dst = appendJoined(appendRawID(appendLength(dst, rawIDSize), w.base), &w.head, &w.body)
	w.head, w.body = listpack{body: w.head.body[:0]}, listpack{body: w.body.body[:0]}
	w.entries = 0
	w.flushed++
	return dst
}

func appendGroup(dst []byte, encoding byte, g Group) []byte {
	var pending []Delivery
	for _, who := range g.Consumers {
		pending = append(pending, who.Pending...)
	}
	slices.SortFunc(pending, func(a, b Delivery) int {
		return cmp.Or(cmp.Compare(a.ID.Millis, b.ID.Millis), cmp.Compare(a.ID.Seq, b.ID.Seq))
	})
	dst = appendLength(appendID(appendString(dst, []byte(g.Name)), g.LastID), uint64(g.EntriesRead))
	dst = appendLength(dst, uint64(len(pending)))
	for _, d := range pending {
		dst = binary.LittleEndian.AppendUint64(appendRawID(dst, d.ID), uint64(d.Time))
		dst = appendLength(dst, uint64(d.Count))
	}
	dst = appendLength(dst, uint64(len(g.Consumers)))
	for _, who := range g.Consumers {
		dst = binary.LittleEndian.AppendUint64(appendString(dst, []byte(who.Name)), uint64(who.Seen))
		if encoding == encStreamActive {
			dst = binary.LittleEndian.AppendUint64(dst, uint64(who.Active))
		}
		dst = appendLength(dst, uint64(len(who.Pending)))
		for _, d := range who.Pending {
			dst = appendRawID(dst, d.ID)
		}
	}
	return dst
}

func appendID(dst []byte, id ID) []byte { return appendLength(appendLength(dst, id.Millis), id.Seq) }

func appendRawID(dst []byte, id ID) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(dst, id.Millis), id.Seq)
}
