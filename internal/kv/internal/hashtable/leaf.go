package hashtable

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"slices"
)

const (
	// maxInline is the longest record that lies among the others. Keeping longer
	// ones apart bounds the cost of copying a leaf.
	maxInline = 512

	apart = 1 << 31
)

// leaf holds entries as records: a key and a value, each after its length as a
// uvarint. New records go at the end of data, and gaps close when it is full.
type leaf struct {
	slots []slot // in the table's order
	data  []byte
	long  [][]byte // records that never change, so that copies can share them
}

type slot struct {
	hash uint32
	at   uint32 // an offset in data, or apart plus an index in long
}

func recordSize(key, value []byte) int {
	size := func(n int) int { return n + (bits.Len(uint(n)|1)+6)/7 }
	return size(len(key)) + size(len(value))
}

func appendRecord(dst, key, value []byte) []byte {
	dst = append(binary.AppendUvarint(dst, uint64(len(key))), key...)
	return append(binary.AppendUvarint(dst, uint64(len(value))), value...)
}

// cut splits the first string off bytes that are known to be sound.
func cut(b []byte) (first, rest []byte) {
	n, start := uint64(b[0]), 1
	if n >= 0x80 {
		n, start = binary.Uvarint(b)
	}
	end := start + int(n)
	return b[start:end:end], b[end:]
}

// inline returns the record at an offset.
func (l *leaf) inline(at uint32) []byte {
	_, rest := cut(l.data[at:])
	_, rest = cut(rest)
	return l.data[at : len(l.data)-len(rest)]
}

func (l *leaf) entry(i int) (key, value []byte) {
	var record []byte
	if at := l.slots[i].at; at < apart {
		record = l.data[at:]
	} else {
		record = l.long[at-apart]
	}
	key, record = cut(record)
	value, _ = cut(record)
	return key, value
}

// seek returns the position of the first entry with at least this hash.
func (l *leaf) seek(hash uint32) int {
	low, high := 0, len(l.slots)
	for low < high {
		if middle := (low + high) >> 1; l.slots[middle].hash < hash {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low
}

// find returns the position that a key has, or would have.
func (l *leaf) find(hash uint32, key []byte) (i int, found bool) {
	for i = l.seek(hash); i < len(l.slots) && l.slots[i].hash == hash; i++ {
		other, _ := l.entry(i)
		if order := bytes.Compare(other, key); order >= 0 {
			return i, order == 0
		}
	}
	return i, false
}

func (l *leaf) insert(i int, hash uint32, key, value []byte) {
	s, size := slot{hash: hash}, recordSize(key, value)
	if size > maxInline {
		free := slices.IndexFunc(l.long, func(record []byte) bool { return record == nil })
		if free < 0 {
			free, l.long = len(l.long), append(l.long, nil)
		}
		s.at, l.long[free] = apart+uint32(free), appendRecord(make([]byte, 0, size), key, value)
	} else {
		if len(l.data)+size > cap(l.data) {
			*l = pack(size, *l)
		}
		s.at, l.data = uint32(len(l.data)), appendRecord(l.data, key, value)
	}
	l.slots = slices.Insert(l.slots, i, s)
}

func (l *leaf) replace(i int, key, value []byte) {
	s := l.slots[i]
	if _, old := l.entry(i); s.at < apart && len(old) == len(value) {
		copy(old, value)
		return
	}
	l.remove(i)
	l.insert(i, s.hash, key, value)
}

func (l *leaf) remove(i int) {
	if at := l.slots[i].at; at >= apart {
		l.long[at-apart] = nil
	}
	l.slots = slices.Delete(l.slots, i, i+1)
}

// pack copies the entries of some leaves into a new one without gaps. It has
// room for extra bytes, and then for growing by a quarter.
func pack(extra int, from ...leaf) (l leaf) {
	count, size := 0, extra
	for _, source := range from {
		count += len(source.slots)
		for _, s := range source.slots {
			if s.at < apart {
				size += len(source.inline(s.at))
			}
		}
	}
	l.slots, l.data = slices.Grow(l.slots, count+count/4), slices.Grow(l.data, size+size/4)
	for _, source := range from {
		for _, s := range source.slots {
			if s.at < apart {
				l.slots = append(l.slots, slot{s.hash, uint32(len(l.data))})
				l.data = append(l.data, source.inline(s.at)...)
			} else {
				l.slots = append(l.slots, slot{s.hash, apart + uint32(len(l.long))})
				l.long = append(l.long, source.long[s.at-apart])
			}
		}
	}
	return l
}
