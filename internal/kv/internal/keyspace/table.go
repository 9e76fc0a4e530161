package keyspace

import (
	"bytes"
	"encoding/binary"
	"iter"
)

// table is the storage of one database. It owns all its memory, so a flush
// just drops it and a swap just moves it.
type table struct {
	count int
	slab  slab

	timers       vector[timer]
	sumHi, sumLo uint64 // of the deadlines

	sides     vector[side]
	freeSides vector[uint32]
	sideBytes int64

	capture *tableCapture // set while a snapshot has yet to read this table

	parts [parts]part
}

// side holds what does not fit in a record.
type side struct {
	key   []byte
	value Collection
	size  int64 // as counted in sideBytes
}

// place is where a key is, or where it would go. It is good until a key is
// added to the table or removed from it.
type place struct {
	hash   uint32
	index  int
	record record // nil if the key is absent
}

func (t *table) key(r record) []byte {
	if r.has(keyInSide) {
		return t.sides.at(r.side()).key
	}
	end := r.keyEnd()
	return r[headerSize:end:end]
}

// object returns what r keeps in the side table, or nil.
func (t *table) object(r record) Collection {
	if r == nil || !r.has(inSide) {
		return nil
	}
	return t.sides.at(r.side()).value
}

func (t *table) value(r record) Value {
	switch object := t.object(r).(type) {
	case nil:
		return Value{Type: r.dataType(), Bytes: r.value()}
	case *blob:
		return Value{Type: r.dataType(), Bytes: object.data[:len(object.data):len(object.data)]}
	default:
		return Value{Type: r.dataType(), Collection: object}
	}
}

func (t *table) find(key []byte) place {
	hash := hashKey(key)
	p := &t.parts[partOf(hash)]
	i := p.home(hash)
	for ; i < len(p.slots); i++ {
		s := p.slots[i]
		if s.hash > hash || s.empty() {
			break
		}
		if s.hash == hash {
			r := record(t.slab.cell(s.ref))
			if order := bytes.Compare(t.key(r), key); order == 0 {
				return place{hash, i, r}
			} else if order > 0 {
				break
			}
		}
	}
	return place{hash, i, nil}
}

// from yields in order the records whose hash is at least start. The table
// must not change meanwhile.
func (t *table) from(start uint32) iter.Seq2[uint32, record] {
	return func(yield func(uint32, record) bool) {
		first := t.parts[partOf(start)].home(start)
		for n := partOf(start); n < parts; n, first = n+1, 0 {
			for _, s := range t.parts[n].slots[first:] {
				if !s.empty() && s.hash >= start && !yield(s.hash, t.slab.cell(s.ref)) {
					return
				}
			}
		}
	}
}

// put stores an object, or packed bytes if that is nil. The key keeps its
// deadline. The caller sets the version.
func (t *table) put(at place, key []byte, typ Type, packed []byte, object Collection) record {
	old := t.object(at.record)
	if object == nil && headerSize+len(key)+len(packed) > maxRecord {
		if b, ok := old.(*blob); ok && b.overwrite(packed) {
			object = b
		} else {
			object = &blob{data: bytes.Clone(packed)}
		}
	}
	if old != nil {
		t.dropSide(at.record.side())
	}
	if object == nil {
		return t.write(at, typ, 0, key, packed)
	}
	var number [4]byte
	flags, s := byte(inSide), side{value: object}
	if headerSize+len(key)+len(number) > maxRecord {
		flags, s.key, key = flags|keyInSide, bytes.Clone(key), nil
	}
	binary.LittleEndian.PutUint32(number[:], t.addSide(s))
	return t.write(at, typ, flags, key, number[:])
}

// write fills the key's record, in place if it stays in its size class.
func (t *table) write(at place, typ Type, flags byte, key, value []byte) record {
	_, size := sizeClass(headerSize + len(key) + len(value))
	if size == len(at.record) {
		at.record.fill(typ, flags, key, value)
		return at.record
	}
	cell := t.slab.alloc(size)
	r := record(t.slab.cell(cell))
	r.fill(typ, flags, key, value)
	p := &t.parts[partOf(at.hash)]
	if at.record == nil {
		r.setTimer(0)
		r.setUse(use{})
		p.insert(at.index, slot{at.hash, cell})
		t.count++
		return r
	}
	r.setTimer(at.record.timer())
	r.setUse(at.record.use())
	if n := r.timer(); n != 0 {
		t.timers.at(n - 1).ref = cell
	}
	t.slab.free(p.slots[at.index].ref)
	p.slots[at.index].ref = cell
	return r
}

func (t *table) remove(at place) {
	t.setDeadline(at.hash, at.record, NoDeadline)
	if at.record.has(inSide) {
		t.dropSide(at.record.side())
	}
	p := &t.parts[partOf(at.hash)]
	t.slab.free(p.slots[at.index].ref)
	p.remove(at.index)
	t.count--
}

// refOf returns the address of a record that is in the table.
func (t *table) refOf(hash uint32, r record) ref {
	p := &t.parts[partOf(hash)]
	for i := p.home(hash); ; i++ {
		if s := p.slots[i]; s.hash == hash && &t.slab.cell(s.ref)[0] == &r[0] {
			return s.ref
		}
	}
}

func (t *table) addSide(s side) uint32 {
	n := t.sides.len
	if t.freeSides.len > 0 {
		n = t.freeSides.pop()
		*t.sides.at(n) = s
	} else {
		t.sides.push(s)
	}
	t.measure(n)
	return n
}

func (t *table) dropSide(n uint32) {
	t.sideBytes -= t.sides.at(n).size
	*t.sides.at(n) = side{}
	t.freeSides.push(n)
}

// measure brings sideBytes up to date with one value.
func (t *table) measure(n uint32) {
	const overhead = 48
	if s := t.sides.at(n); s.value != nil {
		size := overhead + int64(len(s.key)) + s.value.Size()
		t.sideBytes += size - s.size
		s.size = size
	}
}
